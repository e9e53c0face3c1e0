//! `SHOW TABLES` and `SHOW CREATE TABLE`.

use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};
use datafusion::common::Result;
use datafusion::dataframe::DataFrame;
use datafusion::sql::sqlparser::ast::{Ident, ObjectName};
use datafusion::sql::sqlparser::keywords::{RESERVED_FOR_COLUMN_ALIAS, RESERVED_FOR_TABLE_ALIAS};
use datafusion::sql::sqlparser::tokenizer::Token;
use merged_index_operators::external;
use merged_index_storage::{Catalog, ColumnId, Index, Member, Table};

use crate::Session;
use crate::system_tables::SYSTEM_SCHEMA;

impl Session {
    /// In DataFusion's columns, but without the system's own tables.
    pub(super) async fn show_tables(&self) -> Result<DataFrame> {
        let mut rows = Vec::new();
        for (catalog_name, catalog) in self
            .context
            .catalog_names()
            .into_iter()
            .filter_map(|name| self.context.catalog(&name).map(|catalog| (name, catalog)))
        {
            for (schema_name, schema) in catalog
                .schema_names()
                .into_iter()
                .filter(|name| name != SYSTEM_SCHEMA)
                .filter_map(|name| catalog.schema(&name).map(|schema| (name, schema)))
            {
                for name in schema.table_names() {
                    let is_view = schema.table_type(&name).await? == Some(datafusion::logical_expr::TableType::View);
                    rows.push(
                        [
                            catalog_name.clone(),
                            schema_name.clone(),
                            name,
                            if is_view { "VIEW" } else { "BASE TABLE" }.into(),
                        ]
                        .map(Some),
                    );
                }
            }
        }
        rows.sort();
        self.text_result(["table_catalog", "table_schema", "table_name", "table_type"], rows)
    }

    pub(super) fn show_create_table(&self, name: &ObjectName) -> Result<DataFrame> {
        let (name, snapshot) = (self.stored_name(name)?, self.connection.snapshot());
        let (catalog, table) = (snapshot.catalog(), snapshot.catalog().table(&name).map_err(external)?);
        let indexes =
            catalog.indexes().iter().filter(|index| index.members.iter().any(|member| member.table == table.id));
        let statements: Vec<_> = [table_definition(table)]
            .into_iter()
            .chain(indexes.filter_map(|index| index_definition(catalog, index)))
            .collect();
        let row = [self.home.0.clone(), self.home.1.clone(), name, statements.join(";\n")];
        self.text_result(["table_catalog", "table_schema", "table_name", "definition"], vec![row.map(Some)])
    }
}

fn table_definition(table: &Table) -> String {
    let column = |(column, field): (ColumnId, &datafusion::arrow::datatypes::FieldRef)| {
        let default = table.defaults.get(&column).map(|default| format!(" DEFAULT {default}")).unwrap_or_default();
        format!(
            "{} {}{}{default}",
            quoted(field.name()),
            sql_type(field.data_type()),
            if field.is_nullable() { "" } else { " NOT NULL" }
        )
    };
    let key = (!table.primary_key.is_empty()).then(|| format!("PRIMARY KEY ({})", names(table, &table.primary_key)));
    let parts: Vec<_> = table.schema.fields().iter().enumerate().map(column).chain(key).collect();
    format!("CREATE TABLE {} ({})", quoted(&table.name), parts.join(", "))
}

/// `None` for a table's own index.
pub(crate) fn index_definition(catalog: &Catalog, index: &Index) -> Option<String> {
    let member = |(number, member): (usize, &Member)| {
        let (table, partner) = (catalog.table_of(member), &index.members[member.joined_to]);
        let include =
            member.include.as_ref().map(|columns| format!(" INCLUDE ({})", names(table, columns))).unwrap_or_default();
        let (name, other) = (quoted(&table.name), catalog.table_of(partner));
        let equality = |(&own, &equal): (&ColumnId, &ColumnId)| {
            format!(
                "{name}.{} = {}.{}",
                quoted(table.column_name(own)),
                quoted(&other.name),
                quoted(other.column_name(equal))
            )
        };
        let on = member.key.iter().zip(partner.columns_at(other, member.level).unwrap_or_default()).map(equality);
        match (index.is_hierarchy(), number) {
            (false, _) => format!("{name} ({}){include}", names(table, &member.key)),
            (true, 0) => format!("{name}{include}"),
            (true, _) => format!("{name}{include} ON {}", on.collect::<Vec<_>>().join(" AND ")),
        }
    };
    let kind = if index.members.len() > 1 { "MERGED INDEX" } else { "INDEX" };
    Some(format!(
        "CREATE {kind} {} ON {}",
        quoted(index.name.as_ref()?),
        index.members.iter().enumerate().map(member).collect::<Vec<_>>().join(if index.is_hierarchy() {
            " JOIN "
        } else {
            ", "
        })
    ))
}

fn names(table: &Table, columns: &[ColumnId]) -> String {
    columns.iter().map(|&column| quoted(table.column_name(column))).collect::<Vec<_>>().join(", ")
}

fn quoted(name: &str) -> String {
    let is_reserved = matches!(Token::make_word(name, None), Token::Word(word) if RESERVED_FOR_COLUMN_ALIAS.contains(&word.keyword) || RESERVED_FOR_TABLE_ALIAS.contains(&word.keyword));
    let starts_a_constraint =
        ["primary", "key", "unique", "check", "constraint", "foreign", "index", "fulltext", "spatial"].contains(&name);
    if is_reserved || starts_a_constraint {
        Ident::with_quote('"', name).to_string()
    } else {
        datafusion::common::utils::quote_identifier(name).into_owned()
    }
}

/// The nearest SQL type, or Arrow's name where there is none.
fn sql_type(data_type: &DataType) -> String {
    use DataType::*;
    match data_type {
        Boolean => "BOOLEAN".into(),
        Int8 => "TINYINT".into(),
        Int16 => "SMALLINT".into(),
        Int32 => "INT".into(),
        Int64 => "BIGINT".into(),
        UInt8 => "TINYINT UNSIGNED".into(),
        UInt16 => "SMALLINT UNSIGNED".into(),
        UInt32 => "INT UNSIGNED".into(),
        UInt64 => "BIGINT UNSIGNED".into(),
        Float16 | Float32 => "REAL".into(),
        Float64 => "DOUBLE".into(),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => format!("DECIMAL({precision}, {scale})"),
        Utf8 | LargeUtf8 | Utf8View => "TEXT".into(),
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => "BYTEA".into(),
        Date32 | Date64 => "DATE".into(),
        Time32(_) | Time64(_) => "TIME".into(),
        Timestamp(unit, zone) => {
            let digits = [(TimeUnit::Second, "(0)"), (TimeUnit::Millisecond, "(3)"), (TimeUnit::Microsecond, "(6)")]
                .into_iter()
                .find(|(known, _)| known == unit);
            format!(
                "TIMESTAMP{}{}",
                digits.map_or("", |(_, digits)| digits),
                if zone.is_some() { " WITH TIME ZONE" } else { "" }
            )
        }
        Interval(IntervalUnit::MonthDayNano | IntervalUnit::DayTime | IntervalUnit::YearMonth) => "INTERVAL".into(),
        List(item) | LargeList(item) => format!("{}[]", sql_type(item.data_type())),
        FixedSizeList(item, size) => format!("{}[{size}]", sql_type(item.data_type())),
        Struct(fields) => format!(
            "STRUCT<{}>",
            fields
                .iter()
                .map(|field| format!("{} {}", quoted(field.name()), sql_type(field.data_type())))
                .collect::<Vec<_>>()
                .join(", ")
        ),
        other => other.to_string(),
    }
}
