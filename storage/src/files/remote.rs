//! An object store's URL and settings, and keeping its credentials out of messages.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;

use merged_index_columns::{Error, Result};
use tokio::runtime::{Builder, Runtime};
use url::Url;

use crate::options::StorageOptions;

/// Connections are pooled, so they must not depend on a caller's runtime, which may be blocked or gone.
pub(super) static NETWORK: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().thread_name("merged-index-io").enable_all().build());

pub(super) fn in_background(work: impl Future<Output = ()> + Send + 'static) {
    if let Ok(network) = NETWORK.as_ref() {
        network.spawn(work);
    }
}

#[cfg_attr(not(feature = "cloud"), expect(dead_code, reason = "only the clients read some of it"))]
pub(crate) struct Remote {
    pub url: String,
    pub parsed: Url,
    pub given: BTreeMap<String, String>,
    /// Those that are given, and the environment's, with names in lower case.
    pub settings: Vec<(String, String)>,
}

/// Whether a database's location is a URL, and not a folder.
pub fn is_url(location: &Path) -> bool {
    let scheme = location.to_str().and_then(|text| text.split_once("://")).map(|(scheme, _)| scheme);
    scheme.is_some_and(|scheme| scheme.len() > 1 && scheme.chars().all(|letter| letter.is_ascii_alphanumeric()))
}

impl Remote {
    pub fn new(location: &Path, options: &StorageOptions) -> Result<Self> {
        // No message quotes the URL before it is known to be free of credentials.
        let refuse = |cause: &str| Error::invalid(format!("the database's URL {cause}"));
        let parsed =
            Url::parse(&location.to_string_lossy()).map_err(|cause| refuse(&format!("is malformed: {cause}")))?;
        if !parsed.username().is_empty() || parsed.password().or(parsed.query()).or(parsed.fragment()).is_some() {
            return Err(refuse(
                "must have only a bucket and a path: give credentials in the environment or as options",
            ));
        }
        let prefix = match (parsed.scheme(), parsed.host_str()) {
            (_, None | Some("")) => return Err(refuse("names no bucket")),
            ("s3", _) => "AWS_",
            ("gs", _) => "GOOGLE_",
            ("az", _) => "AZURE_",
            (other, _) => return Err(refuse(&format!("must start with s3://, gs:// or az://, not {other}://"))),
        };
        let environment =
            std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()));
        let settings = environment.filter(|(name, _)| name.starts_with(prefix)).chain(options.0.clone());
        Ok(Self {
            url: parsed.as_str().trim_end_matches('/').to_owned(),
            given: options.0.clone(),
            settings: settings.map(|(name, value)| (name.to_lowercase(), value)).collect(),
            parsed,
        })
    }

    #[cfg(not(feature = "cloud"))]
    pub(super) fn connect(&self, _is_bulk: bool) -> Result<std::sync::Arc<dyn object_store::ObjectStore>> {
        Err(Error::invalid(format!(
            "cannot use {}: datafusion-merged-index was built without its feature cloud",
            self.url
        )))
    }

    /// A server may echo the request, with its key and signature, and a URL may carry a token.
    pub(super) fn without_secrets(&self, message: &str) -> String {
        let (words, reply) = message.split_at(message.find('<').unwrap_or(message.len()));
        let code = reply.split_once("<Code>").and_then(|(_, rest)| rest.split_once("</Code>")).map(|(code, _)| code);
        let words = words.split_whitespace().map(|word| word.split_once('?').map_or(word, |(before, _)| before));
        let mut message = words.chain(code).collect::<Vec<_>>().join(" ");
        for (name, value) in &self.settings {
            if !value.is_empty()
                && ["key", "secret", "token", "sas", "password", "proxy_url"].iter().any(|word| name.contains(word))
            {
                message = message.replace(value, "(hidden)");
            }
        }
        message
    }
}
