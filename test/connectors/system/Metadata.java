// Prints what the JDBC driver learns about the database at a URL, to be compared between servers.
import java.math.BigDecimal;
import java.sql.*;
import java.util.*;

public class Metadata {
  static void print(String title, ResultSet rows) throws SQLException {
    System.out.println("# " + title);
    while (rows.next()) {
      StringJoiner line = new StringJoiner(" | ");
      for (int column = 1; column <= rows.getMetaData().getColumnCount(); column++) {
        String name = rows.getMetaData().getColumnName(column).toUpperCase();
        // Each server has its own idea of an index's size.
        if (!name.equals("CARDINALITY") && !name.equals("PAGES")) line.add(rows.getString(column));
      }
      System.out.println(line);
    }
  }

  static void describe(DatabaseMetaData database) throws SQLException {
    print("schemas", database.getSchemas(null, "%c%"));
    print("catalogs", database.getConnection().createStatement().executeQuery("SELECT current_catalog"));
    print("tables", database.getTables(null, "public", "%", null));
    for (String table : List.of("customer", "order", "line", "unpaid")) {
      print("columns", database.getColumns(null, "public", table, "%"));
      print("primary keys", database.getPrimaryKeys(null, "public", table));
      print("imported keys", database.getImportedKeys(null, "public", table));
      print("exported keys", database.getExportedKeys(null, "public", table));
      print("indexes", database.getIndexInfo(null, "public", table, false, true));
    }
    Map<String, String> types = new HashMap<>();
    for (ResultSet rows = database.getTypeInfo(); rows.next(); ) {
      types.put(rows.getString("TYPE_NAME"), rows.getInt("DATA_TYPE") + " " + rows.getInt("PRECISION"));
    }
    for (String type : List.of("int4", "numeric", "varchar", "timestamptz", "jsonb", "_text")) {
      System.out.println(type + " " + types.get(type));
    }
    System.out.println(database.getDatabaseMajorVersion() + " " + database.getMaxTableNameLength());
    System.out.println(database.getSQLKeywords().contains("vacuum"));
  }

  static void write(Connection connection) throws SQLException {
    connection.setAutoCommit(false);
    PreparedStatement customer = connection.prepareStatement(
        "INSERT INTO customer (email, tags) VALUES (?, ?)", new String[] {"email", "tier"});
    customer.setString(1, "ann@example.com");
    customer.setArray(2, connection.createArrayOf("text", new String[] {"new", "a,b"}));
    customer.executeUpdate();
    print("generated", customer.getGeneratedKeys());

    PreparedStatement order = connection.prepareStatement(
        "INSERT INTO \"order\" (customer_id, total) SELECT id, ? FROM customer");
    for (int cents = 1; cents <= 7; cents++) {
      order.setBigDecimal(1, BigDecimal.valueOf(cents * 125, 2));
      order.addBatch();
    }
    System.out.println(Arrays.toString(order.executeBatch()));

    // After five runs the driver names the statement and asks for binary results.
    PreparedStatement query = connection.prepareStatement(
        "SELECT count(*), sum(total), max(email) FROM \"order\" o JOIN customer c ON c.id = customer_id WHERE o.id > ?");
    for (int id = 0; id < 7; id++) {
      query.setLong(1, id);
      print("orders", query.executeQuery());
    }
    connection.rollback();
  }

  public static void main(String[] arguments) throws SQLException {
    try (Connection connection = DriverManager.getConnection(arguments[0], "pitlane", "")) {
      describe(connection.getMetaData());
      write(connection);
    }
  }
}
