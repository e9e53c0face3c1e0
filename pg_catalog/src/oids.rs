//! PostgreSQL's built-in types, by the numbers that its protocol gives them.

pub const BOOL: u32 = 16;
pub const BYTEA: u32 = 17;
pub const INT8: u32 = 20;
pub const INT2: u32 = 21;
pub const INT4: u32 = 23;
pub const TEXT: u32 = 25;
pub const OID: u32 = 26;
pub const JSON: u32 = 114;
pub const FLOAT4: u32 = 700;
pub const FLOAT8: u32 = 701;
pub const UNKNOWN: u32 = 705;
pub const MONEY: u32 = 790;
pub const BPCHAR: u32 = 1042;
pub const VARCHAR: u32 = 1043;
pub const DATE: u32 = 1082;
pub const TIME: u32 = 1083;
pub const TIMESTAMP: u32 = 1114;
pub const TIMESTAMPTZ: u32 = 1184;
pub const INTERVAL: u32 = 1186;
pub const NUMERIC: u32 = 1700;
pub const UUID: u32 = 2950;
pub const JSONB: u32 = 3802;

pub struct Type {
    pub oid: u32,
    pub array: u32,
    pub name: &'static str,
    pub sql: &'static str,
    /// In bytes, or -1 if that varies.
    pub length: i16,
    pub category: char,
}

const fn own(oid: u32, array: u32, name: &'static str, sql: &'static str, length: i16, category: char) -> Type {
    Type { oid, array, name, sql, length, category }
}

pub const TYPES: [Type; 22] = [
    own(BOOL, 1000, "bool", "boolean", 1, 'B'),
    own(BYTEA, 1001, "bytea", "bytea", -1, 'U'),
    own(18, 1002, "char", "\"char\"", 1, 'Z'),
    own(19, 1003, "name", "name", 64, 'S'),
    own(INT8, 1016, "int8", "bigint", 8, 'N'),
    own(INT2, 1005, "int2", "smallint", 2, 'N'),
    own(INT4, 1007, "int4", "integer", 4, 'N'),
    own(TEXT, 1009, "text", "text", -1, 'S'),
    own(OID, 1028, "oid", "oid", 4, 'N'),
    own(JSON, 199, "json", "json", -1, 'U'),
    own(FLOAT4, 1021, "float4", "real", 4, 'N'),
    own(FLOAT8, 1022, "float8", "double precision", 8, 'N'),
    own(BPCHAR, 1014, "bpchar", "character", -1, 'S'),
    own(VARCHAR, 1015, "varchar", "character varying", -1, 'S'),
    own(DATE, 1182, "date", "date", 4, 'D'),
    own(TIME, 1183, "time", "time without time zone", 8, 'D'),
    own(TIMESTAMP, 1115, "timestamp", "timestamp without time zone", 8, 'D'),
    own(TIMESTAMPTZ, 1185, "timestamptz", "timestamp with time zone", 8, 'D'),
    own(INTERVAL, 1187, "interval", "interval", 16, 'T'),
    own(NUMERIC, 1231, "numeric", "numeric", -1, 'N'),
    own(UUID, 2951, "uuid", "uuid", 16, 'U'),
    own(JSONB, 3807, "jsonb", "jsonb", -1, 'U'),
];

pub fn built_in(oid: u32) -> Option<&'static Type> {
    TYPES.iter().find(|own| own.oid == oid)
}

/// `None` unless it is an array's.
pub fn item_of(array: u32) -> Option<u32> {
    TYPES.iter().find(|own| own.array == array).map(|own| own.oid)
}
