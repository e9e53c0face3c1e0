//! The session's `merged_index.*` settings.

use datafusion::common::config::{ConfigEntry, ConfigExtension, ConfigOptions, ExtensionOptions};
use datafusion::common::{Result, config_datafusion_err, config_err};
use datafusion::execution::context::ExecutionProps;

#[derive(Clone, Debug)]
pub struct MergedIndexConfig {
    enabled: bool,
    accelerate: bool,
    direct: bool,
}

impl Default for MergedIndexConfig {
    fn default() -> Self {
        Self { enabled: true, accelerate: true, direct: true }
    }
}

impl MergedIndexConfig {
    #[doc(hidden)]
    pub fn is_enabled(options: &ConfigOptions) -> bool {
        options.extensions.get::<Self>().is_none_or(|config| config.enabled)
    }

    #[doc(hidden)]
    pub fn accelerates(options: &ConfigOptions) -> bool {
        options.extensions.get::<Self>().is_none_or(|config| config.accelerate)
    }

    #[doc(hidden)]
    pub fn runs_directly(options: &ConfigOptions) -> bool {
        options.extensions.get::<Self>().is_some_and(|config| config.direct)
    }

    pub(crate) fn is_narrow(props: &ExecutionProps) -> bool {
        props.config_options().is_none_or(|options| Self::accelerates(options))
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
        let setting = match key {
            "enabled" => &mut self.enabled,
            "accelerate" => &mut self.accelerate,
            "direct" => &mut self.direct,
            _ => {
                return config_err!(
                    "there is no setting merged_index.{key}: there are merged_index.enabled, merged_index.accelerate and merged_index.direct"
                );
            }
        };
        *setting = value
            .to_lowercase()
            .parse()
            .map_err(|_| config_datafusion_err!("merged_index.{key} must be true or false, not {value}"))?;
        Ok(())
    }

    fn entries(&self) -> Vec<ConfigEntry> {
        let entry = |key: &str, value: bool, description| ConfigEntry {
            key: format!("merged_index.{key}"),
            value: Some(value.to_string()),
            description,
        };
        vec![
            entry("enabled", self.enabled, "Whether joins may use merged indexes"),
            entry(
                "accelerate",
                self.accelerate,
                "Whether queries compute on narrow columns, and order their joins by cost",
            ),
            entry("direct", self.direct, "Whether statements that touch few rows run without a plan"),
        ]
    }
}
