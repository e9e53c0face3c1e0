-- A retailer's warehouse: four tables of facts, and dimensions of up to three levels.
-- Each table is its name, its primary key and its query. `ROWS(n)` is n times the scale, and `DRAW(x, k)` is a
-- number under 2^31 that looks random, and is the same for equal x and k.

-- days: d_id
SELECT CAST(value AS INT) AS d_id, day AS d_date, CAST(date_part('year', day) AS INT) AS d_year,
       CAST(date_part('quarter', day) AS INT) AS d_quarter, CAST(date_part('month', day) AS INT) AS d_month,
       CAST(value / 7 AS INT) AS d_week, to_char(day, '%A') AS d_weekday
FROM (SELECT value, CAST(CAST(value + 14610 AS INT) AS DATE) AS day FROM range(7305));

-- regions: r_id
SELECT CAST(value AS INT) AS r_id, concat('Region ', value) AS r_name FROM range(8);

-- countries: n_id
SELECT CAST(value AS INT) AS n_id, concat('Country number ', value) AS n_name, CAST(value % 8 AS INT) AS n_region
FROM range(40);

-- cities: y_id
SELECT CAST(value AS INT) AS y_id, concat('City of ', substr(md5(concat(value)), 1, 8)) AS y_name,
       CAST(DRAW(value, 1) % 40 AS INT) AS y_country
FROM range(800);

-- households: h_id
SELECT CAST(value AS INT) AS h_id, CAST(value % 20 AS INT) AS h_income_band, CAST(value / 20 % 6 + 1 AS INT) AS h_size,
       CAST(value / 120 AS INT) AS h_cars
FROM range(720);

-- shoppers: c_id
SELECT CAST(value AS INT) AS c_id, concat('Shopper ', substr(md5(concat(value)), 1, 14)) AS c_name,
       CAST(DRAW(value, 2) % 800 AS INT) AS c_city, CAST(DRAW(value, 3) % 720 AS INT) AS c_household,
       CAST(1940 + DRAW(value, 4) % 65 AS INT) AS c_birth_year,
       ['student', 'family', 'single', 'retired', 'business'][DRAW(value, 5) % 5 + 1] AS c_segment
FROM range(ROWS(200000));

-- departments: t_id
SELECT CAST(value AS INT) AS t_id, concat('Department ', value) AS t_name FROM range(12);

-- categories: g_id
SELECT CAST(value AS INT) AS g_id, concat('Category of goods ', value) AS g_name, CAST(value % 12 AS INT) AS g_department
FROM range(120);

-- brands: b_id
SELECT CAST(value AS INT) AS b_id, concat('Brand ', substr(md5(concat(value)), 1, 9)) AS b_name,
       concat('Maker ', value % 50) AS b_maker
FROM range(700);

-- products: p_id
SELECT CAST(value AS INT) AS p_id, concat('SKU-', 1000000000 + value * 7) AS p_sku,
       concat('A product called ', md5(concat(value))) AS p_name, CAST(DRAW(value, 6) % 120 AS INT) AS p_category,
       CAST(DRAW(value, 7) % 700 AS INT) AS p_brand,
       ['red', 'green', 'blue', 'black', 'white', 'grey', 'brown', 'yellow'][DRAW(value, 8) % 8 + 1] AS p_color,
       CAST((100 + DRAW(value, 9) % 20000) / 100.0 AS DECIMAL(9, 2)) AS p_price
FROM range(ROWS(40000));

-- shops: s_id
SELECT CAST(value AS INT) AS s_id, concat('The shop numbered ', value) AS s_name, CAST(DRAW(value, 10) % 800 AS INT) AS s_city,
       CAST(200 + DRAW(value, 11) % 4000 AS INT) AS s_area
FROM range(120);

-- campaigns: m_id
SELECT CAST(value AS INT) AS m_id, concat('Campaign number ', value) AS m_name,
       ['mail', 'television', 'radio', 'web'][value % 4 + 1] AS m_channel
FROM range(300);

-- carriers: k_id
SELECT CAST(value AS INT) AS k_id, concat('Carrier ', value) AS k_name FROM range(20);

-- depots: w_id
SELECT CAST(value AS INT) AS w_id, concat('Depot number ', value) AS w_name, CAST(DRAW(value, 12) % 800 AS INT) AS w_city
FROM range(15);

-- shop_sales: ss_ticket, ss_line
SELECT value / 5 AS ss_ticket, CAST(value % 5 AS INT) AS ss_line, CAST(3652 + value * 1826 / ROWS(5000000) AS INT) AS ss_day,
       CAST(DRAW(value / 5, 13) % 120 AS INT) AS ss_shop,
       CASE WHEN DRAW(value / 5, 14) % 25 > 0 THEN CAST(DRAW(value / 5, 15) % ROWS(200000) AS INT) END AS ss_shopper,
       -- Products with low numbers sell more.
       CAST(DRAW(value, 16) % (1 + DRAW(value, 17) % ROWS(40000)) AS INT) AS ss_product,
       CASE WHEN DRAW(value, 18) % 3 = 0 THEN CAST(DRAW(value, 19) % 300 AS INT) END AS ss_campaign,
       CAST(1 + DRAW(value, 20) % 20 AS INT) AS ss_quantity,
       CAST((100 + DRAW(value, 21) % 20000) / 100.0 AS DECIMAL(9, 2)) AS ss_price,
       CAST(DRAW(value, 22) % 30 / 100.0 AS DECIMAL(4, 2)) AS ss_discount,
       CAST((50 + DRAW(value, 23) % 12000) / 100.0 AS DECIMAL(9, 2)) AS ss_cost
FROM range(ROWS(5000000));

-- refunds: sr_ticket, sr_line
SELECT value / 5 AS sr_ticket, CAST(value % 5 AS INT) AS sr_line,
       CAST(3652 + value * 1826 / ROWS(5000000) + DRAW(value, 24) % 90 AS INT) AS sr_day,
       ['damaged', 'wrong size', 'not as described', 'found it cheaper', 'unwanted gift'][DRAW(value, 25) % 5 + 1] AS sr_reason,
       CAST((100 + DRAW(value, 26) % 15000) / 100.0 AS DECIMAL(9, 2)) AS sr_amount
FROM range(ROWS(5000000)) WHERE DRAW(value, 27) % 10 = 0;

-- web_sales: ws_order, ws_line
SELECT value / 3 AS ws_order, CAST(value % 3 AS INT) AS ws_line, CAST(3652 + DRAW(value / 3, 28) % 1826 AS INT) AS ws_day,
       CAST(3652 + DRAW(value / 3, 28) % 1826 + DRAW(value, 29) % 40 AS INT) AS ws_ship_day,
       CAST(DRAW(value / 3, 30) % ROWS(200000) AS INT) AS ws_shopper, CAST(DRAW(value, 31) % ROWS(40000) AS INT) AS ws_product,
       concat('SKU-', 1000000000 + DRAW(value, 31) % ROWS(40000) * 7) AS ws_sku,
       CAST(DRAW(value, 32) % 20 AS INT) AS ws_carrier, CAST(DRAW(value, 33) % 15 AS INT) AS ws_depot,
       CAST(1 + DRAW(value, 34) % 10 AS INT) AS ws_quantity,
       CAST((100 + DRAW(value, 35) % 20000) / 100.0 AS DECIMAL(9, 2)) AS ws_price,
       CAST(DRAW(value, 36) % 4000 AS DOUBLE) / 8 AS ws_weight
FROM range(ROWS(1500000));

-- stock_levels: v_day, v_depot, v_product
SELECT CAST(4748 + value / 15 / ROWS(4000) * 14 AS INT) AS v_day, CAST(value / ROWS(4000) % 15 AS INT) AS v_depot,
       CAST(value % ROWS(4000) AS INT) AS v_product, CAST(DRAW(value, 37) % 1000 AS INT) AS v_quantity
FROM range(ROWS(4000) * 15 * 52);
