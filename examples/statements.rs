//! Prepares statements once, and runs them from many tasks, whose commits share their syncs.

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::Int64Type;
use datafusion::common::Result;
use datafusion_merged_index::{Database, Options};

#[tokio::main]
pub async fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let database = Database::open(&folder, Options::default()).await?;
    let session = database.session()?;
    session.sql("CREATE TABLE stock (item INT PRIMARY KEY, sold BIGINT DEFAULT 0)").await?;
    session.execute_many("INSERT INTO stock (item) VALUES (?)", &[vec![1.into()], vec![2.into()]]).await?;

    let sell_ten = async |database: Database| {
        let sell = database.session()?.prepare("UPDATE stock SET sold = sold + 1 WHERE item = ?").await?;
        for _ in 0..10 {
            assert_eq!(sell.execute(&[2.into()]).await?.rows_changed(), Some(1));
        }
        Result::<()>::Ok(())
    };
    let tills: Vec<_> = (0..4).map(|_| tokio::spawn(sell_ten(database.clone()))).collect();
    for till in tills {
        till.await.expect("the task has no panic")?;
    }

    let sold = session.execute("SELECT sold FROM stock WHERE item = ?", &[2.into()]).await?.collect().await?;
    assert_eq!(sold[0]["sold"].as_primitive::<Int64Type>().value(0), 40);
    Ok(())
}
