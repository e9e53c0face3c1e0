//! An object store's URL and settings, and keeping its credentials out of messages.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::SpawnedReqwestConnector;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::prefix::PrefixStore;
use tokio::runtime::{Builder, Runtime};
use url::Url;

use crate::error::{Error, Result};
use crate::options::StorageOptions;

/// Connections are pooled, so they must not depend on a caller's runtime, which may be blocked or gone.
static NETWORK: LazyLock<std::io::Result<Runtime>> =
    LazyLock::new(|| Builder::new_multi_thread().thread_name("merged-index-io").enable_all().build());

/// The library's 30 s for a whole request are too few for megabytes on a slow line.
const BULK_TIMEOUT: &str = "10min";

pub(super) fn in_background(work: impl Future<Output = ()> + Send + 'static) {
    if let Ok(network) = NETWORK.as_ref() {
        network.spawn(work);
    }
}

pub(crate) struct Remote {
    pub url: String,
    parsed: Url,
    given: BTreeMap<String, String>,
    /// Those that are given, and the environment's, with names in lower case.
    settings: Vec<(String, String)>,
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

    fn setting(&self, ending: &str) -> Option<&str> {
        let is_named = |name: &str| {
            name == ending
                || name
                    .split_once('_')
                    .is_some_and(|(prefix, rest)| rest == ending && ["aws", "google", "azure"].contains(&prefix))
        };
        self.settings.iter().rev().find(|(name, _)| is_named(name)).map(|(_, value)| value.as_str())
    }

    /// The library would say only "builder error", and only at the first request.
    fn refuse_plain_http(&self) -> Result<()> {
        let mut endpoints = ["endpoint", "endpoint_url", "endpoint_url_s3", "storage_endpoint"]
            .into_iter()
            .filter_map(|name| self.setting(name));
        let is_allowed = self
            .setting("allow_http")
            .is_some_and(|value| ["1", "true", "on", "yes", "y"].contains(&&*value.to_lowercase()));
        let is_emulated = self.settings.iter().any(|(name, _)| name.contains("emulator"));
        if is_allowed
            || is_emulated
            || endpoints.clone().next().is_none()
            || !endpoints.all(|endpoint| endpoint.starts_with("http://"))
        {
            return Ok(());
        }
        let variable = if self.parsed.scheme() == "s3" { "AWS_ALLOW_HTTP" } else { "AZURE_ALLOW_HTTP" };
        Err(Error::invalid(format!(
            "the endpoint for {} is http://, which is not encrypted: to allow that, set {variable}=true or the storage option allow_http",
            self.url
        )))
    }

    /// `is_bulk` says whether it is for the requests that carry megabytes.
    pub(super) fn connect(&self, is_bulk: bool) -> Result<Arc<dyn ObjectStore>> {
        self.refuse_plain_http()?;
        let network = NETWORK.as_ref().map_err(|cause| Error::io(&self.url, cause))?;
        let bucket = format!("{}://{}", self.parsed.scheme(), self.parsed.host_str().unwrap_or_default());
        macro_rules! store {
            ($builder:ty) => {{
                let connector = SpawnedReqwestConnector::new(network.handle().clone());
                let mut builder = <$builder>::from_env().with_url(bucket).with_http_connector(connector);
                if is_bulk && self.setting("timeout").is_none() {
                    builder = builder.with_config("timeout".parse()?, BULK_TIMEOUT);
                }
                for (name, value) in &self.given {
                    builder = builder.with_config(name.to_lowercase().parse()?, value);
                }
                Arc::new(builder.build()?) as Arc<dyn ObjectStore>
            }};
        }
        let connect = || -> object_store::Result<_> {
            let store = match self.parsed.scheme() {
                "s3" => store!(AmazonS3Builder),
                "gs" => store!(GoogleCloudStorageBuilder),
                _ => store!(MicrosoftAzureBuilder),
            };
            Ok(Arc::new(PrefixStore::new(store, object_store::path::Path::from_url_path(self.parsed.path())?)))
        };
        match connect() {
            Ok(store) => Ok(store),
            Err(cause) => {
                Err(Error::invalid(format!("cannot use {}: {}", self.url, self.without_secrets(&cause.to_string()))))
            }
        }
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
