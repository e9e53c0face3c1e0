//! The clients of S3, Google Cloud Storage and Azure.

use std::sync::Arc;

use merged_index_columns::{Error, Result};
use object_store::ObjectStore;
use object_store::aws::AmazonS3Builder;
use object_store::azure::MicrosoftAzureBuilder;
use object_store::client::SpawnedReqwestConnector;
use object_store::gcp::GoogleCloudStorageBuilder;
use object_store::prefix::PrefixStore;

use super::remote::{NETWORK, Remote};

/// The library's 30 s for a whole request are too few for megabytes on a slow line.
const BULK_TIMEOUT: &str = "10min";

impl Remote {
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
        let network = NETWORK.as_ref().map_err(|cause| Error::io(&self.url, cause.to_string()))?;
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
}
