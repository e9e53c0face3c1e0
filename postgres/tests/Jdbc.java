import java.math.BigDecimal;
import java.sql.*;

/** Prints what JDBC finds in the schema of test_clients.py. */
class Jdbc {
    static void print(ResultSet rows, String... columns) throws SQLException {
        while (rows.next()) {
            for (String column : columns) System.out.print(rows.getString(column) + " | ");
            System.out.println();
        }
    }

    public static void main(String[] arguments) throws SQLException {
        Connection connection = DriverManager.getConnection(arguments[0]);
        DatabaseMetaData data = connection.getMetaData();
        System.out.println(data.getDatabaseProductName() + " " + connection.getSchema() + " " + data.getMaxColumnNameLength());
        System.out.println(data.getCatalogs().next() + " " + data.getTypeInfo().next() + " " + data.getFunctions(null, "public", "%").next());
        print(data.getSchemas(null, "pub%"), "TABLE_SCHEM");
        print(data.getTables(null, "public", "%", new String[] {"TABLE", "VIEW", "SEQUENCE"}), "TABLE_NAME", "TABLE_TYPE");
        for (String table : new String[] {"customers", "orders"}) {
            print(data.getColumns(null, null, table, "%"), "COLUMN_NAME", "DATA_TYPE", "TYPE_NAME", "COLUMN_SIZE", "IS_NULLABLE",
                "ORDINAL_POSITION", "IS_AUTOINCREMENT");
            print(data.getPrimaryKeys(null, "public", table), "COLUMN_NAME", "KEY_SEQ", "PK_NAME");
            print(data.getImportedKeys(null, "public", table), "PKTABLE_NAME", "PKCOLUMN_NAME", "FKCOLUMN_NAME", "DELETE_RULE", "PK_NAME");
            print(data.getExportedKeys(null, "public", table), "FKTABLE_NAME", "FK_NAME");
            print(data.getIndexInfo(null, "public", table, false, true), "INDEX_NAME", "COLUMN_NAME", "NON_UNIQUE", "ASC_OR_DESC");
        }

        connection.setAutoCommit(false);
        PreparedStatement customer = connection.prepareStatement("INSERT INTO customers (name) VALUES (?)", new String[] {"id"});
        customer.setString(1, "Ada");
        customer.executeUpdate();
        print(customer.getGeneratedKeys(), "id");
        PreparedStatement order = connection.prepareStatement("INSERT INTO orders (customer, total, placed) VALUES (?, ?, ?)");
        for (int number = 0; number < 9; number++) {
            order.setInt(1, 1);
            order.setBigDecimal(2, BigDecimal.valueOf(number * 125, 2));
            order.setTimestamp(3, Timestamp.valueOf("2024-07-01 12:00:0" + number));
            order.addBatch();
        }
        order.executeBatch();
        connection.commit();
        // From its sixth run on, the driver names a statement and asks for binary values.
        PreparedStatement query = connection.prepareStatement("SELECT * FROM orders WHERE id >= ? ORDER BY id");
        query.setFetchSize(2);
        for (int number = 1; number < 9; number++) {
            query.setLong(1, number);
            print(query.executeQuery(), "id", "customer", "total", "placed");
        }
        System.out.println(query.getMetaData().getColumnTypeName(3) + " " + query.getParameterMetaData().getParameterTypeName(1));
    }
}
