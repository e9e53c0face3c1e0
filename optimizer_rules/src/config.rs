//! The session's `merged_index.*` settings.

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, config_datafusion_err, config_err};

#[derive(Clone, Debug)]
pub struct MergedIndexConfig {
    enabled: bool,
}

impl Default for MergedIndexConfig {
    fn default() -> Self {
        Self { enabled: true }
    }
}

impl MergedIndexConfig {
    pub(crate) fn is_enabled(options: &ConfigOptions) -> bool {
        options.extensions.get::<Self>().is_none_or(|config| config.enabled)
    }
}

impl ConfigExtension for MergedIndexConfig {
    const PREFIX: &'static str = "merged_index";
}

impl ExtensionOptions for MergedIndexConfig {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn as_any_mut(&mut self) -> &mut dyn std::any::Any {
        self
    }

    fn cloned(&self) -> Box<dyn ExtensionOptions> {
        Box::new(self.clone())
    }

    fn set(&mut self, key: &str, value: &str) -> Result<()> {
        if key != "enabled" {
            return config_err!("there is no setting merged_index.{key}: the only one is merged_index.enabled");
        }
        self.enabled = value
            .to_lowercase()
            .parse()
            .map_err(|_| config_datafusion_err!("merged_index.enabled must be true or false, not {value}"))?;
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let description = "Whether joins may use merged indexes";
        vec![ConfigEntry { key: "merged_index.enabled".into(), value: Some(self.enabled.to_string()), description }]
    }
}
