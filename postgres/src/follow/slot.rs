//! The source's replication slots: making, checking, streaming and dropping them.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use merged_index_dialect::text_literal;
use merged_index_storage::Subscription;

use super::client::{Client, identifier};
use super::conninfo::Conninfo;
use super::fault::{Fault, Result, stop};
use super::pgoutput::{Lsn, parse_lsn};
use crate::wire::EPOCH_MICROS;

const IN_USE: &str = "55006";
const MISSING: &str = "42704";
/// How long the source may take to see that a slot's last reader has gone.
const RELEASE_TIME: Duration = Duration::from_secs(10);

/// A connection that replicates, to the cluster that the subscription was made on.
pub struct Publisher {
    pub client: Client,
    pub system: String,
    end_of_log: Lsn,
}

/// A temporary slot, whose connection reads the database as it was at its position.
pub struct Moment {
    slot: String,
    pub position: Lsn,
}

impl Publisher {
    pub async fn connect(subscription: &Subscription) -> Result<Self> {
        let mut client = Client::connect(&Conninfo::parse(&subscription.connection)?, true).await?;
        let [system, _timeline, end_of_log] = client.row("IDENTIFY_SYSTEM").await?;
        if !subscription.system.is_empty() && subscription.system != system {
            return stop!(
                "the source is another cluster than the one subscribed to: ALTER SUBSCRIPTION … CONNECTION to that one, \
                 or SET (slot_name = NONE), and drop the subscription"
            );
        }
        Ok(Self { client, system, end_of_log: parse_lsn(&end_of_log).unwrap_or_default() })
    }

    pub async fn has_slot(&mut self, slot: &str) -> Result<bool> {
        let sql = format!("SELECT 1 FROM pg_replication_slots WHERE slot_name = {}", text_literal(slot));
        Ok(!self.client.query(&sql).await?.is_empty())
    }

    /// Why the slot cannot give all the changes after `applied`, if it cannot.
    pub async fn gap_in(&mut self, slot: &str, applied: Lsn) -> Result<Option<&'static str>> {
        let sql = format!(
            "SELECT confirmed_flush_lsn, to_jsonb(s) ->> 'wal_status' FROM pg_replication_slots s \
             WHERE slot_name = {} AND database = current_database()",
            text_literal(slot)
        );
        let [confirmed, log] = self.client.row(&sql).await?;
        Ok(match parse_lsn(&confirmed) {
            None => Some("no longer exists"),
            Some(_) if log == "lost" => Some("has lost changes to max_slot_wal_keep_size"),
            Some(confirmed) if confirmed > applied => Some("has moved past this database, which may be an older copy"),
            Some(_) if applied > self.end_of_log => Some("is behind this database, as if the source had been restored"),
            Some(_) => None,
        })
    }

    /// Leaves a transaction open. It waits for those that are writing at the source.
    pub async fn fix_moment(&mut self) -> Result<Moment> {
        let slot = format!("merged_index_copy_{:016x}", rand::random::<u64>());
        self.client.query("BEGIN READ ONLY ISOLATION LEVEL REPEATABLE READ").await?;
        let made =
            self.client.row(&format!("CREATE_REPLICATION_SLOT {slot} TEMPORARY LOGICAL pgoutput USE_SNAPSHOT")).await;
        let [_, position] = made.map_err(|fault| match fault.has_sqlstate("55000") {
            true => Fault::Lasting(format!("{fault}. Run ALTER SYSTEM SET wal_level = logical there, and restart it")),
            false => fault,
        })?;
        parse_lsn(&position)
            .map_or(stop!("the source has given its slot no position"), |position| Ok(Moment { slot, position }))
    }

    /// With `kept_as`, a lasting slot of that name starts at the moment.
    pub async fn end_moment(&mut self, moment: Moment, kept_as: Option<&str>) -> Result<()> {
        self.client.query("COMMIT").await?;
        if let Some(name) = kept_as {
            let sql =
                format!("SELECT pg_copy_logical_replication_slot('{}', {}, false)", moment.slot, text_literal(name));
            self.client.query(&sql).await?;
        }
        self.drop_slot(&moment.slot).await
    }

    pub async fn drop_slot(&mut self, slot: &str) -> Result<()> {
        let dropped = self.once_released(&format!("DROP_REPLICATION_SLOT {}", identifier(slot))).await;
        dropped.or_else(|fault| if fault.has_sqlstate(MISSING) { Ok(()) } else { Err(fault) })
    }

    /// The connection then gives the transactions that were committed from `start` on, and does nothing else.
    pub async fn stream(mut self, slot: &str, publications: &[String], start: Lsn) -> Result<Client> {
        let names: Vec<_> = publications.iter().map(|name| identifier(name)).collect();
        let command = format!(
            "START_REPLICATION SLOT {} LOGICAL {:X}/{:X} (proto_version '1', publication_names {})",
            identifier(slot),
            start >> 32,
            start as u32,
            text_literal(&names.join(","))
        );
        self.once_released(&command).await.map(|()| self.client)
    }

    async fn once_released(&mut self, command: &str) -> Result<()> {
        let start = Instant::now();
        loop {
            match self.client.query(command).await {
                Err(fault) if fault.has_sqlstate(IN_USE) && start.elapsed() < RELEASE_TIME => {
                    tokio::time::sleep(Duration::from_millis(50)).await
                }
                outcome => return outcome.map(drop),
            }
        }
    }
}

/// Lets the source forget its log up to `durable`.
pub async fn report(client: &mut Client, received: Lsn, durable: Lsn, wants_reply: bool) -> Result<()> {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_micros() as i64 - EPOCH_MICROS;
    let status = |body: &mut Vec<u8>| {
        body.push(b'r');
        body.extend([received, durable, durable, now as u64].map(u64::to_be_bytes).concat());
        body.push(wants_reply.into());
    };
    client.send(b'd', status).await
}
