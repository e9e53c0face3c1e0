//! From a type as a schema spells it to one that DataFusion plans, and what else it means.

use datafusion::arrow::datatypes as arrow;
use datafusion::common::{Result, plan_datafusion_err, plan_err};
use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, Ident, ObjectName, TimezoneInfo,
};
use merged_index_storage::{Domain, Objects, UserType};

use crate::Declared;
use crate::parsing::parse_type;

/// PostgreSQL's types whose values are kept as their text.
const KEPT_AS_TEXT: &str = "bpchar name xml inet cidr macaddr macaddr8 tsvector tsquery point line lseg box path polygon \
    circle int4range int8range numrange tsrange tstzrange daterange ltree hstore jsonpath pg_lsn ntext nchar";

/// The program whose dump a statement is from, and whose meaning its types have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Postgres,
    Sqlite,
}

#[derive(Clone, Debug)]
pub struct ColumnType {
    /// One that DataFusion knows.
    pub plain: DataType,
    /// It replaces that one, if SQL has no name for the type.
    pub exact: Option<arrow::DataType>,
    pub declared: Option<Declared>,
    pub is_serial: bool,
    /// The outermost first.
    pub domains: Vec<Domain>,
}

/// The name in the database of a type or a sequence. A schema that is not stored is taken for the default one.
pub fn object_name(name: &ObjectName, objects: &Objects) -> String {
    let text = |part: &Ident| if part.quote_style.is_some() { part.value.clone() } else { part.value.to_lowercase() };
    match &name.0.iter().filter_map(|part| part.as_ident().map(text)).collect::<Vec<_>>()[..] {
        [.., schema, own] if objects.schemas.contains(schema) => format!("{schema}.{own}"),
        parts => parts.last().cloned().unwrap_or_default(),
    }
}

pub fn column_type(spelled: &DataType, objects: &Objects, origin: Option<Origin>) -> Result<ColumnType> {
    use DataType::*;
    let plain = |plain| ColumnType { plain, exact: None, declared: None, is_serial: false, domains: Vec::new() };
    let text = |declared| ColumnType { declared, ..plain(Text) };
    let length = |length: &Option<CharacterLength>| match length {
        Some(CharacterLength::IntegerLength { length, .. }) => Some(*length),
        _ => None,
    };
    Ok(match spelled {
        CharacterVarying(limit) | CharVarying(limit) => text(length(limit).map(Declared::Varying)),
        Character(limit) => text(Some(Declared::Padded(length(limit).unwrap_or(1)))),
        Nvarchar(_) | Clob(_) | CharacterLargeObject(_) | CharLargeObject(_) | TinyText | MediumText | LongText => {
            text(None)
        }
        Bit(_) | BitVarying(_) | VarBit(_) | Regclass | TsVector | TsQuery | GeometricType(_) => text(None),
        Time(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) => text(None),
        Uuid => text(Some(Declared::Uuid)),
        JSON => text(Some(Declared::Json)),
        JSONB => text(Some(Declared::Jsonb)),
        Enum(members, _) => {
            use datafusion::sql::sqlparser::ast::EnumMember::{Name, NamedValue};
            let labels = members.iter().map(|(Name(label) | NamedValue(label, _))| label.clone()).collect();
            text(Some(Declared::Enum { name: spelled.to_string(), labels }))
        }
        Blob(_) | TinyBlob | MediumBlob | LongBlob | Binary(_) | Varbinary(_) | Bytes(_) => plain(Bytea),
        MediumInt(_) => plain(Int(None)),
        Dec(digits) => plain(Decimal(*digits)),
        Float(ExactNumberInfo::Precision(25..)) if origin.is_some() => plain(DoublePrecision),
        Float(ExactNumberInfo::None) if origin.is_some() => plain(DoublePrecision),
        Numeric(ExactNumberInfo::Precision(77..) | ExactNumberInfo::PrecisionAndScale(77.., _)) if origin.is_some() => {
            plain(Numeric(ExactNumberInfo::None))
        }
        Time(..) => plain(Time(None, TimezoneInfo::None)),
        Interval { .. } => plain(Interval { fields: None, precision: None }),
        Datetime(_) => plain(Timestamp(Some(6), TimezoneInfo::None)),
        Timestamp(digits, zone) => {
            let digits = digits.or(origin.map(|_| 6)).map(|digits| digits.div_ceil(3).min(3) * 3);
            let is_zoned = matches!(zone, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone);
            ColumnType { declared: is_zoned.then_some(Declared::Zoned), ..plain(Timestamp(digits, *zone)) }
        }
        Array(ArrayElemTypeDef::SquareBracket(item, size)) => {
            let item = Box::new(column_type(item, objects, origin)?.plain);
            plain(Array(ArrayElemTypeDef::SquareBracket(item, *size)))
        }
        Custom(name, arguments) => {
            let name = object_name(name, objects);
            let serial = |integer| ColumnType { is_serial: true, ..plain(integer) };
            match (objects.types.get(&name), &*name, &arguments[..]) {
                (Some(UserType::Enum(labels)), ..) => text(Some(Declared::Enum { name, labels: labels.clone() })),
                (Some(UserType::Domain(domain)), ..) => {
                    // Its base may have its name.
                    let mut others = objects.clone();
                    others.types.remove(&name);
                    let mut base = column_type(&parse_type(&domain.base)?, &others, origin)?;
                    base.domains.insert(0, domain.clone());
                    base
                }
                (_, "smallserial" | "serial2", []) => serial(SmallInt(None)),
                (_, "serial" | "serial4", []) => serial(Int(None)),
                (_, "bigserial" | "serial8", []) => serial(BigInt(None)),
                (_, "oid", []) => plain(BigInt(None)),
                (_, "money", []) => plain(Decimal(ExactNumberInfo::PrecisionAndScale(19, 2))),
                (_, "arrow", [own]) => {
                    let own = own.strip_prefix('\'').and_then(|rest| rest.strip_suffix('\'')).unwrap_or(own);
                    let exact = own.parse().map_err(|cause| plan_datafusion_err!("{own} is no Arrow type: {cause}"))?;
                    ColumnType { exact: Some(exact), ..plain(Text) }
                }
                _ if KEPT_AS_TEXT.split(' ').any(|own| own == name) => text(None),
                _ => return plan_err!("the type {spelled} does not exist"),
            }
        }
        other => plain(other.clone()),
    })
}
