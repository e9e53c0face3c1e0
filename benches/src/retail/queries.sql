-- Reports on the retailer's tables. Each is its name, its subject and its query.

-- R1: one month, by brand
SELECT b_name, sum(ss_price * ss_quantity) AS revenue
FROM days, shop_sales, products, brands
WHERE ss_day = d_id AND ss_product = p_id AND p_brand = b_id AND d_year = 2023 AND d_month = 11 AND b_maker = 'Maker 7'
GROUP BY b_name ORDER BY revenue DESC, b_name LIMIT 100;

-- R2: a star, unfiltered
SELECT d_year, t_name, sum(ss_price * ss_quantity * (1 - ss_discount)), sum(ss_cost * ss_quantity), count(*)
FROM shop_sales JOIN days ON ss_day = d_id JOIN products ON ss_product = p_id
JOIN categories ON p_category = g_id JOIN departments ON g_department = t_id
GROUP BY d_year, t_name ORDER BY 1, 2;

-- R3: two snowflakes, in a poor order
SELECT home.n_name, away.n_name AS shop_country, d_year, sum(ss_price - ss_cost)
FROM shoppers JOIN shop_sales ON ss_shopper = c_id JOIN days ON ss_day = d_id JOIN shops ON ss_shop = s_id
JOIN cities a ON c_city = a.y_id JOIN cities b ON s_city = b.y_id
JOIN countries home ON a.y_country = home.n_id JOIN countries away ON b.y_country = away.n_id
JOIN regions x ON home.n_region = x.r_id JOIN regions y ON away.n_region = y.r_id
WHERE x.r_name = 'Region 2' AND y.r_name = 'Region 5' AND d_year BETWEEN 2021 AND 2023
GROUP BY 1, 2, 3 ORDER BY 1, 2, 3;

-- R4: a rollup
SELECT t_name, g_name, p_color, sum(ss_price * ss_quantity), avg(ss_quantity), count(ss_campaign)
FROM shop_sales, days, products, categories, departments
WHERE ss_day = d_id AND ss_product = p_id AND p_category = g_id AND g_department = t_id AND d_year IN (2022, 2023)
GROUP BY ROLLUP (t_name, g_name, p_color);

-- R5: a cube
SELECT c_segment, h_size, d_quarter, sum(ws_price), sum(ws_weight), count(*)
FROM web_sales, shoppers, households, days
WHERE ws_shopper = c_id AND c_household = h_id AND ws_day = d_id AND h_cars > 1
GROUP BY CUBE (c_segment, h_size, d_quarter);

-- R6: ranks within groups
SELECT * FROM (
  SELECT g_name, p_name, sum(ss_price) AS revenue, rank() OVER (PARTITION BY g_name ORDER BY sum(ss_price) DESC) AS place
  FROM shop_sales, products, categories, days
  WHERE ss_product = p_id AND p_category = g_id AND ss_day = d_id AND d_year = 2024
  GROUP BY g_name, p_name) ranked
WHERE place <= 3;

-- R7: running and moving totals
WITH monthly AS (
  SELECT s_name, d_year, d_month, sum(ss_price * ss_quantity) AS revenue
  FROM shop_sales JOIN shops ON ss_shop = s_id JOIN days ON ss_day = d_id GROUP BY 1, 2, 3)
SELECT s_name, d_year, d_month, sum(revenue) OVER (PARTITION BY s_name, d_year ORDER BY d_month),
       revenue - lag(revenue) OVER (PARTITION BY s_name ORDER BY d_year, d_month) AS growth
FROM monthly;

-- R8: a union of channels
SELECT channel, t_name, sum(amount), count(*)
FROM (SELECT 'shop' AS channel, ss_day AS sold, ss_product AS product, ss_price * ss_quantity AS amount FROM shop_sales
      UNION ALL SELECT 'web', ws_day, ws_product, ws_price * ws_quantity FROM web_sales) sales
JOIN days ON sold = d_id JOIN products ON product = p_id JOIN categories ON p_category = g_id
JOIN departments ON g_department = t_id
WHERE d_year = 2022 AND d_quarter = 2 GROUP BY 1, 2 ORDER BY 1, 2;

-- R9: year over year
WITH yearly AS (
  SELECT c_id, c_name, d_year, sum(ss_price * (1 - ss_discount)) AS spent
  FROM shoppers, shop_sales, days WHERE c_id = ss_shopper AND ss_day = d_id GROUP BY c_id, c_name, d_year)
SELECT later.c_name, later.spent - earlier.spent AS growth
FROM yearly earlier JOIN yearly later ON earlier.c_id = later.c_id
WHERE earlier.d_year = 2022 AND later.d_year = 2023 AND later.spent > 2 * earlier.spent
ORDER BY growth DESC, 1 LIMIT 100;

-- R10: eighteen tables, with text
SELECT c_name, p_name, b_name, g_name, t_name, s_name, m_name, a.y_name, home.n_name, x.r_name, b.y_name AS shop_city,
       away.n_name AS shop_country, y.r_name AS shop_region, sr_reason, sum(sr_amount), count(*)
FROM shop_sales
JOIN refunds ON sr_ticket = ss_ticket AND sr_line = ss_line
JOIN days sold ON ss_day = sold.d_id JOIN days back ON sr_day = back.d_id
JOIN shoppers ON ss_shopper = c_id JOIN households ON c_household = h_id
JOIN cities a ON c_city = a.y_id JOIN countries home ON a.y_country = home.n_id JOIN regions x ON home.n_region = x.r_id
JOIN shops ON ss_shop = s_id
JOIN cities b ON s_city = b.y_id JOIN countries away ON b.y_country = away.n_id JOIN regions y ON away.n_region = y.r_id
JOIN products ON ss_product = p_id JOIN brands ON p_brand = b_id
JOIN categories ON p_category = g_id JOIN departments ON g_department = t_id
JOIN campaigns ON ss_campaign = m_id
WHERE sold.d_year >= 2022 AND back.d_weekday <> 'Sunday' AND h_income_band < 10
GROUP BY 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14;

-- R11: an outer join of two facts
SELECT s_name, sum(ss_price * ss_quantity), sum(coalesce(sr_amount, 0)), count(sr_reason)
FROM shop_sales LEFT JOIN refunds ON sr_ticket = ss_ticket AND sr_line = ss_line
JOIN shops ON ss_shop = s_id LEFT JOIN campaigns ON ss_campaign = m_id
WHERE m_channel IS NULL OR m_channel <> 'radio' GROUP BY s_name;

-- R12: exists and not exists
SELECT c_segment, h_size, count(*)
FROM shoppers JOIN households ON c_household = h_id
WHERE EXISTS (SELECT 1 FROM shop_sales JOIN days ON ss_day = d_id WHERE ss_shopper = c_id AND d_year = 2024 AND d_quarter < 3)
  AND NOT EXISTS (SELECT 1 FROM web_sales JOIN days ON ws_day = d_id WHERE ws_shopper = c_id AND d_year = 2024)
GROUP BY 1, 2;

-- R13: a correlated mean
SELECT count(*), sum(ws_price)
FROM web_sales outside JOIN products ON ws_product = p_id
WHERE p_color = 'red' AND p_price > 150
  AND ws_quantity > (SELECT 1.5 * avg(ws_quantity) FROM web_sales WHERE ws_product = p_id);

-- R14: a pivot
SELECT w_name, k_name,
       sum(CASE WHEN ws_ship_day - ws_day <= 3 THEN 1 ELSE 0 END),
       sum(CASE WHEN ws_ship_day - ws_day BETWEEN 4 AND 14 THEN 1 ELSE 0 END),
       count(*) FILTER (WHERE ws_ship_day - ws_day > 14), sum(CASE WHEN d_weekday = 'Monday' THEN ws_price END),
       max(ws_weight)
FROM web_sales, depots, carriers, days
WHERE ws_depot = w_id AND ws_carrier = k_id AND ws_ship_day = d_id GROUP BY 1, 2;

-- R15: a join on text
SELECT b_maker, p_color, sum(ws_price * ws_quantity), avg(ws_weight)
FROM web_sales JOIN products ON ws_sku = p_sku JOIN brands ON p_brand = b_id
WHERE p_price < 120 GROUP BY 1, 2;

-- R16: distinct counts
SELECT r_name, d_year, count(DISTINCT ss_shopper)
FROM shop_sales, shops, cities, countries, regions, days
WHERE ss_shop = s_id AND s_city = y_id AND y_country = n_id AND n_region = r_id AND ss_day = d_id GROUP BY 1, 2;

-- R17: two large facts
SELECT w_name, count(*), sum(ws_quantity)
FROM web_sales JOIN stock_levels ON ws_product = v_product AND ws_depot = v_depot JOIN depots ON v_depot = w_id
JOIN days sold ON ws_day = sold.d_id JOIN days counted ON v_day = counted.d_id
WHERE sold.d_week = counted.d_week AND v_quantity < 50 * ws_quantity AND sold.d_year = 2023 GROUP BY w_name;

-- R18: an intersection
SELECT count(*) FROM (
  SELECT c_name, d_month FROM shop_sales, days, shoppers WHERE ss_day = d_id AND ss_shopper = c_id AND d_year = 2021
  INTERSECT
  SELECT c_name, d_month FROM web_sales, days, shoppers WHERE ws_day = d_id AND ws_shopper = c_id AND d_year = 2021) both_ways;

-- R19: large baskets
SELECT c_name, ss_ticket, spent
FROM (SELECT ss_ticket, ss_shopper, sum(ss_price * ss_quantity) AS spent FROM shop_sales JOIN shops ON ss_shop = s_id
      WHERE s_area > 2500 GROUP BY ss_ticket, ss_shopper HAVING sum(ss_quantity) > 85) baskets
JOIN shoppers ON ss_shopper = c_id ORDER BY spent DESC, ss_ticket LIMIT 50;

-- R20: a window over rows
SELECT c_segment, avg(gap), max(gap) AS longest
FROM (SELECT ws_shopper, ws_day - lag(ws_day) OVER (PARTITION BY ws_shopper ORDER BY ws_day, ws_order) AS gap
      FROM web_sales WHERE ws_line = 0) visits
JOIN shoppers ON ws_shopper = c_id GROUP BY c_segment;
