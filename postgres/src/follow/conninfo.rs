//! Where the source is, and how to log in: a connection string as libpq reads it, its variables and its password file.

use std::collections::BTreeMap;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use percent_encoding::percent_decode_str;

use super::fault::{Fault, Result, stop};

/// Each with the variable that stands in for it.
const KEYS: [(&str, &str); 13] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("passfile", "PGPASSFILE"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("application_name", "PGAPPNAME"),
    ("options", "PGOPTIONS"),
];
const FILE_KEYS: [&str; 4] = ["passfile", "sslrootcert", "sslcert", "sslkey"];
/// They ask for what is done anyway.
const NEEDLESS_KEYS: [&str; 6] =
    ["keepalives", "keepalives_idle", "keepalives_interval", "keepalives_count", "client_encoding", "replication"];

pub struct Conninfo(BTreeMap<String, String>);

/// Whether a statement should be kept out of a history.
pub fn may_hold_password(statement: &str) -> bool {
    let text = statement.to_lowercase();
    let has_login = |rest: &str| rest.rsplit_once('@').is_some_and(|(login, _)| login.contains(':'));
    (text.contains("subscription") || text.contains("connection"))
        && (text.contains("password") || text.split("://").skip(1).any(has_login))
}

impl Conninfo {
    /// No error quotes the text.
    pub fn parse(text: &str) -> Result<Self> {
        let uri = ["postgresql://", "postgres://"].into_iter().find_map(|scheme| text.trim().strip_prefix(scheme));
        let pairs = uri.map_or_else(|| pairs_of(text), pairs_of_uri).ok_or_else(|| {
            Fault::Lasting("write the connection as 'host=… port=… dbname=… user=…', or as a postgresql:// URL".into())
        })?;
        if pairs.iter().any(|(key, _)| key.to_lowercase().contains("password")) {
            return stop!(
                "the connection is stored in the database, and so cannot have a password: \
                 set PGPASSWORD, or put it in ~/.pgpass or in a file that passfile=… names"
            );
        }
        let is_known = |key: &str| KEYS.iter().any(|own| own.0 == key) || NEEDLESS_KEYS.contains(&key);
        if !pairs.iter().all(|(key, _)| is_known(key)) {
            return stop!("the connection has an unknown key. These are read: {}", KEYS.map(|own| own.0).join(", "));
        }
        let info = Self(pairs.into_iter().filter(|(_, value)| !value.is_empty()).collect());
        if info.host().contains(',') { stop!("the connection can name only one host") } else { Ok(info) }
    }

    /// A server's client must not have its files read, or its passwords sent to another machine.
    pub fn check_for_client(&self) -> Result<()> {
        let is_loopback =
            |host: &str| host == "localhost" || host.parse().is_ok_and(|own: std::net::IpAddr| own.is_loopback());
        let mut hosts = ["host", "hostaddr"].into_iter().filter_map(|key| self.0.get(key));
        if FILE_KEYS.iter().any(|key| self.0.contains_key(*key)) || !hosts.all(|host| is_loopback(host)) {
            return stop!(
                "permission denied: a client's subscription can name no file, and no host but loopback. Use the shell"
            );
        }
        Ok(())
    }

    pub fn get(&self, key: &str) -> Option<String> {
        let variable = || std::env::var(KEYS.iter().find(|own| own.0 == key)?.1).ok().filter(|own| !own.is_empty());
        self.0.get(key).cloned().or_else(variable)
    }

    /// It is a folder, if the server is reached by a socket in that.
    pub fn host(&self) -> String {
        let has_socket = |folder: &&str| PathBuf::from(format!("{folder}/.s.PGSQL.{}", self.port())).exists();
        let usual = || ["/var/run/postgresql", "/tmp"].into_iter().find(has_socket).unwrap_or("localhost").into();
        self.get("host").or_else(|| self.get("hostaddr")).unwrap_or_else(usual)
    }

    pub fn port(&self) -> String {
        self.get("port").unwrap_or("5432".into())
    }

    pub fn user(&self) -> String {
        let own = || ["USER", "LOGNAME"].into_iter().find_map(|variable| std::env::var(variable).ok());
        self.get("user").or_else(own).unwrap_or("postgres".into())
    }

    pub fn database(&self) -> String {
        self.get("dbname").unwrap_or_else(|| self.user())
    }

    /// The one that `key` names, or else `usual` in the home folder if that is there.
    pub fn file(&self, key: &str, usual: &str) -> Option<PathBuf> {
        self.get(key).map(PathBuf::from).or_else(|| Some(std::env::home_dir()?.join(usual)).filter(|own| own.exists()))
    }

    pub fn password(&self) -> Result<String> {
        if let Some(password) = std::env::var("PGPASSWORD").ok().filter(|own| !own.is_empty()) {
            return Ok(password);
        }
        let missing = |cause: String| Fault::Passing(format!("the source asks for a password, and {cause}"));
        let file = self
            .file("passfile", ".pgpass")
            .ok_or_else(|| missing("neither PGPASSWORD nor ~/.pgpass has one".into()))?;
        let text = std::fs::read_to_string(&file)
            .map_err(|cause| missing(format!("{} is unread: {cause}", file.display())))?;
        if file.metadata()?.permissions().mode() & 0o077 != 0 {
            return Err(missing(format!("others can read {}: chmod 600 it", file.display())));
        }
        let host = Some(self.host()).filter(|host| !host.starts_with('/')).unwrap_or("localhost".into());
        let find = |database: String| password_in(&text, [&host, &self.port(), &database, &self.user()]);
        find(self.database()).ok_or_else(|| missing(format!("no line of {} is for this connection", file.display())))
    }
}

fn pairs_of(mut text: &str) -> Option<Vec<(String, String)>> {
    let mut pairs = Vec::new();
    while !text.trim().is_empty() {
        let (key, rest) = text.split_once('=')?;
        let (mut rest, mut value) = (rest.trim_start().chars(), String::new());
        let is_quoted = rest.as_str().starts_with('\'') && rest.next().is_some();
        loop {
            match rest.next() {
                Some('\\') => value.extend(rest.next()),
                Some('\'') if is_quoted => break,
                Some(own) if is_quoted || !own.is_whitespace() => value.push(own),
                _ if is_quoted => return None,
                _ => break,
            }
        }
        // An empty value before it would swallow `password=…`, and store that.
        pairs.extend(value.to_lowercase().contains("password=").then(|| ("password".into(), String::new())));
        pairs.push((key.trim().into(), value));
        text = rest.as_str();
    }
    Some(pairs)
}

fn pairs_of_uri(uri: &str) -> Option<Vec<(String, String)>> {
    let (login, rest) = match uri.rsplit_once('@') {
        Some((login, rest)) if !login.contains('=') || login.split('?').next()?.rsplit('/').next()?.contains(':') => {
            (login, rest)
        }
        _ => ("", uri),
    };
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
    let (host, port) = address.rsplit_once(':').filter(|own| !own.1.contains(']')).unwrap_or((address, ""));
    let mut pairs =
        vec![("user", login), ("host", host.trim_matches(['[', ']'])), ("port", port), ("dbname", database)];
    pairs.extend(login.contains(':').then_some(("password", "")));
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        pairs.push(pair.split_once('=')?);
    }
    let decoded = |text| percent_decode_str(text).decode_utf8().ok().map(String::from);
    pairs.into_iter().map(|(key, value)| decoded(key).zip(decoded(value))).collect()
}

/// `wanted` is the host, the port, the database and the user.
fn password_in(file: &str, wanted: [&str; 4]) -> Option<String> {
    file.lines().filter(|line| !line.starts_with('#')).find_map(|line| {
        let (mut fields, mut rest) = (vec![String::new()], line.chars());
        while let Some(own) = rest.next() {
            match own {
                ':' => fields.push(String::new()),
                '\\' => fields.last_mut()?.extend(rest.next()),
                own => fields.last_mut()?.push(own),
            }
        }
        fields.get(4).filter(|_| fields.iter().zip(wanted).all(|(own, wanted)| own == "*" || own == wanted)).cloned()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_give_the_same() {
        let pairs = Conninfo::parse(r"host = ::1 port=5 dbname='a b\'c' user=me sslmode=require").unwrap();
        assert_eq!(pairs.0, Conninfo::parse("postgresql://me@[::1]:5/a%20b'c?sslmode=require").unwrap().0);
        assert_eq!(pairs.database(), "a b'c");
    }

    #[test]
    fn a_password_is_refused_unquoted_and_kept_from_the_history() {
        for text in [
            "host=h password=hunter2",
            "host= password=hunter2",
            "sslpassword = 'hunter2'",
            "password='hunter2",
            "postgres://me:hunter2@h/db",
            "postgres://me:hunter2/?@h/db",
            "postgres://h/db?password=hunter2",
        ] {
            assert!(!Conninfo::parse(text).err().unwrap().to_string().contains("hunter2"), "{text}");
            assert!(may_hold_password(&format!("CREATE SUBSCRIPTION s CONNECTION '{text}'")), "{text}");
        }
        assert!(!may_hold_password("CREATE SUBSCRIPTION s CONNECTION 'postgres://me@h:5/db'"));
    }

    #[test]
    fn the_first_line_that_matches_has_the_password() {
        let file = "# h:5:db:me:no\nh:6:*:*:no\n*:5:d\\:b:me:a\\:b\\\\\n*:*:*:*:last";
        assert_eq!(password_in(file, ["h", "5", "d:b", "me"]).unwrap(), "a:b\\");
        assert_eq!(password_in(file, ["h", "5", "db", "me"]).unwrap(), "last");
    }
}
