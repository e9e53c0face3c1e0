//! The classes of Python's standard library that values are converted from and to.

use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyType;

/// The ordinal of 1970-01-01.
pub const EPOCH_DAY: i64 = 719_163;
pub const DAY_MICROS: i64 = 86_400_000_000;

pub struct Classes {
    pub decimal: Py<PyType>,
    pub date: Py<PyType>,
    pub datetime: Py<PyType>,
    pub time: Py<PyType>,
    pub timedelta: Py<PyType>,
    pub uuid: Py<PyType>,
}

pub fn classes(py: Python<'_>) -> PyResult<&'static Classes> {
    static CLASSES: PyOnceLock<Classes> = PyOnceLock::new();
    CLASSES.get_or_try_init(py, || {
        let class = |module: &str, name: &str| PyResult::Ok(py.import(module)?.getattr(name)?.cast_into()?.unbind());
        Ok(Classes {
            decimal: class("decimal", "Decimal")?,
            date: class("datetime", "date")?,
            datetime: class("datetime", "datetime")?,
            time: class("datetime", "time")?,
            timedelta: class("datetime", "timedelta")?,
            uuid: class("uuid", "UUID")?,
        })
    })
}
