//! Reading and building JSON, under PostgreSQL's names.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, Int32Array, StringArray};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::arrow::util::display::array_value_to_string;
use datafusion::common::{DataFusionError, Result, exec_datafusion_err};

use super::function::{Arguments, Function, Returns, function};
use crate::json::Json;
use crate::text_values::array_items;
use crate::{Declared, json};

const TEXT: Returns = Returns::Plain(DataType::Utf8);
const JSON: Returns = Returns::Text(Declared::Json);
const JSONB: Returns = Returns::Text(Declared::Jsonb);
const BOOLEAN: Returns = Returns::Plain(DataType::Boolean);
const MANY: usize = usize::MAX;

/// How the arguments after the first lead into it.
#[derive(Clone, Copy)]
enum Path {
    /// A key, or a place if it is a number.
    Step,
    Steps,
    /// As `'{a,0}'`.
    Array,
    /// As SQLite's `'$.a[0]'`.
    Dotted,
}

pub(super) fn functions() -> Vec<Function> {
    let getter = |name, most, path, as_text| {
        function(name, 2..=most, if as_text { TEXT } else { JSONB }, move |call| get(&call, path, as_text))
    };
    let mut all = vec![
        getter("json_get", 2, Path::Step, false),
        getter("json_get_text", 2, Path::Step, true),
        getter("json_get_path", 2, Path::Array, false),
        getter("json_get_path_text", 2, Path::Array, true),
        getter("json_extract", 2, Path::Dotted, true),
        function("jsonb_exists", 2..=2, BOOLEAN, |call| {
            each::<BooleanArray, _>(&call, |own| json::has_key(own[0], own[1]).map(Some))
        }),
        function("jsonb_contains", 2..=2, BOOLEAN, |call| {
            each::<BooleanArray, _>(&call, |own| json::contains(own[0], own[1]).map(Some))
        }),
        function("jsonb_concat", 2..=2, JSONB, |call| {
            each::<StringArray, _>(&call, |own| json::joined(own[0], own[1]).map(Some))
        }),
        function("json_list", 1..=1, JSON, |call| {
            each::<StringArray, _>(&call, |own| Ok(Some(format!("[{}]", own[0]))))
        }),
        function("json_members", 1..=1, JSONB, |call| {
            each::<StringArray, _>(&call, |own| json::normalized(&format!("{{{}}}", own[0])).map(Some))
        }),
        function("json_item", 1..=1, TEXT, |call| build(&call, false, |values| values.concat())),
    ];
    let families = [
        (
            false,
            [
                "json_extract_path",
                "json_extract_path_text",
                "json_typeof",
                "json_array_length",
                "json_build_object",
                "json_build_array",
                "to_json",
            ],
        ),
        (
            true,
            [
                "jsonb_extract_path",
                "jsonb_extract_path_text",
                "jsonb_typeof",
                "jsonb_array_length",
                "jsonb_build_object",
                "jsonb_build_array",
                "to_jsonb",
            ],
        ),
    ];
    for (is_binary, [path, path_text, type_of, length, object, array, convert]) in families {
        let own = || if is_binary { JSONB } else { JSON };
        all.extend([
            getter(path, MANY, Path::Steps, false),
            getter(path_text, MANY, Path::Steps, true),
            function(type_of, 1..=1, TEXT, |call| {
                each::<StringArray, _>(&call, |own| json::type_name(own[0]).map(Some))
            }),
            function(length, 1..=1, Returns::Plain(DataType::Int32), |call| {
                each::<Int32Array, _>(&call, |own| match json::parse(own[0])? {
                    Json::Array(items) => Ok(Some(items.len() as i32)),
                    _ => Err("it is not an array".into()),
                })
            }),
            function(object, 0..=MANY, own(), move |call| {
                if call.values.len() % 2 == 1 || call.values.iter().step_by(2).any(|keys| keys.logical_null_count() > 0)
                {
                    return Err(unfit("an object needs a key, which is not NULL, before each value".into()));
                }
                let key = |own: &String| if own.starts_with('"') { own.clone() } else { json::quote(own) };
                build(&call, is_binary, |values| {
                    let members: Vec<_> =
                        values.chunks(2).map(|pair| format!("{} : {}", key(&pair[0]), pair[1])).collect();
                    format!("{{{}}}", members.join(", "))
                })
            }),
            function(array, 0..=MANY, own(), move |call| {
                build(&call, is_binary, |values| format!("[{}]", values.join(", ")))
            }),
            function(convert, 1..=1, own(), move |call| {
                let built = build(&call, is_binary, |values| values.concat())?;
                Ok(datafusion::arrow::compute::nullif(&built, &datafusion::arrow::compute::is_null(&call.values[0])?)?)
            }),
        ]);
    }
    all
}

fn unfit(cause: String) -> DataFusionError {
    exec_datafusion_err!("cannot use the JSON value: {cause}")
}

/// A row in which an argument is NULL gives NULL.
fn each<A: Array + FromIterator<Option<T>> + 'static, T>(
    call: &Arguments,
    compute: impl Fn(&[&str]) -> json::Result<Option<T>>,
) -> Result<ArrayRef> {
    let texts = (0..call.values.len()).map(|place| call.texts(place)).collect::<Result<Vec<_>>>()?;
    let row = |row| match texts.iter().map(|own| own.is_valid(row).then(|| own.value(row))).collect::<Option<Vec<_>>>()
    {
        Some(values) => compute(&values),
        None => Ok(None),
    };
    Ok(Arc::new((0..call.rows).map(row).collect::<json::Result<A>>().map_err(unfit)?))
}

fn get(call: &Arguments, path: Path, as_text: bool) -> Result<ArrayRef> {
    let is_place = call.values[1].data_type().is_integer();
    each::<StringArray, _>(call, |own| {
        let steps: Vec<String> = match path {
            Path::Step | Path::Steps => own[1..].iter().map(|step| step.to_string()).collect(),
            Path::Array => {
                array_items(own[1]).ok_or("its path is not written as {a,b}")?.into_iter().flatten().collect()
            }
            Path::Dotted => {
                let steps = own[1].strip_prefix('$').ok_or("its path does not start with $")?.split(['.', '[', ']']);
                steps.filter(|step| !step.is_empty()).map(|step| step.trim_matches('"').into()).collect()
            }
        };
        let mut value = own[0];
        for step in &steps {
            let (is_key, is_place) = if let Path::Step = path { (!is_place, is_place) } else { (true, true) };
            match json::step(value, is_key.then_some(step), step.parse().ok().filter(|_| is_place))? {
                Some(inner) => value = inner,
                None => return Ok(None),
            }
        }
        if as_text { json::as_text(value) } else { Ok(Some(value.into())) }
    })
}

/// `join` makes a row's value of its arguments, each as JSON.
fn build(call: &Arguments, is_binary: bool, join: impl Fn(&[String]) -> String) -> Result<ArrayRef> {
    let row = |row| {
        let values = call.values.iter().zip(call.fields).map(|(values, field)| encoded(values, field, row));
        let text = join(&values.collect::<Result<Vec<_>>>()?);
        if is_binary { json::normalized(&text).map_err(unfit) } else { Ok(text) }.map(Some)
    };
    Ok(Arc::new((0..call.rows).map(row).collect::<Result<StringArray>>()?))
}

fn encoded(values: &ArrayRef, field: &Field, row: usize) -> Result<String> {
    if values.data_type().is_null() || values.is_null(row) {
        return Ok("null".into());
    }
    Ok(match values.data_type() {
        DataType::List(item) => {
            let items = values.as_list::<i32>().value(row);
            format!(
                "[{}]",
                (0..items.len()).map(|own| encoded(&items, item, own)).collect::<Result<Vec<_>>>()?.join(",")
            )
        }
        DataType::Struct(fields) => {
            let member = |(field, values): (&Arc<Field>, _)| {
                Ok(format!("{}:{}", json::quote(field.name()), encoded(values, field, row)?))
            };
            format!(
                "{{{}}}",
                fields.iter().zip(values.as_struct().columns()).map(member).collect::<Result<Vec<_>>>()?.join(",")
            )
        }
        own => {
            let text = array_value_to_string(values, row)?;
            let is_number = own.is_numeric() && text.ends_with(|last: char| last.is_ascii_digit());
            if is_number || *own == DataType::Boolean || Declared::is_json(field) { text } else { json::quote(&text) }
        }
    })
}
