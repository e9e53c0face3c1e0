//! The DataFusion session, set up as `datafusion-cli` sets up its own.

use std::num::NonZeroUsize;
use std::sync::Arc;

use datafusion::config::ConfigOptions;
use datafusion::error::Result;
use datafusion::execution::disk_manager::DiskManagerBuilder;
use datafusion::execution::memory_pool::{FairSpillPool, GreedyMemoryPool, MemoryPool, TrackConsumersPool};
use datafusion::execution::runtime_env::RuntimeEnvBuilder;
use datafusion::logical_expr::ExplainFormat;
use datafusion::prelude::{SessionConfig, SessionContext};
use datafusion_cli::catalog::DynamicObjectStoreCatalog;
use datafusion_cli::functions::{ListFilesCacheFunc, MetadataCacheFunc, ParquetMetadataFunc, StatisticsCacheFunc};
use datafusion_cli::object_storage::StdinCarriesCommands;
use datafusion_cli::object_storage::instrumented::InstrumentedObjectStoreRegistry;
use datafusion_cli::pool_type::PoolType;
use datafusion_merged_index::bindings::enable_file_tables;

use crate::arguments::Arguments;

pub fn build_context(arguments: &Arguments, stores: Arc<InstrumentedObjectStoreRegistry>) -> Result<SessionContext> {
    let mut runtime = RuntimeEnvBuilder::new().with_object_store_registry(stores);
    if let Some(bytes) = arguments.memory_limit {
        runtime = runtime.with_memory_pool(match arguments.mem_pool_type {
            PoolType::Fair => tracked(FairSpillPool::new(bytes), arguments.top_memory_consumers),
            PoolType::Greedy => tracked(GreedyMemoryPool::new(bytes), arguments.top_memory_consumers),
        });
    }
    if let Some(bytes) = arguments.disk_limit {
        runtime =
            runtime.with_disk_manager_builder(DiskManagerBuilder::default().with_max_temp_directory_size(bytes as u64));
    }
    let context = SessionContext::new_with_config_rt(settings(arguments)?, runtime.build_arc()?);
    enable_file_tables(&context);
    context.register_catalog_list(Arc::new(DynamicObjectStoreCatalog::new(
        context.state().catalog_list().clone(),
        context.state_weak_ref(),
    )));

    let caches = context.runtime_env().cache_manager.clone();
    context.register_udtf("parquet_metadata", Arc::new(ParquetMetadataFunc {}));
    context.register_udtf("metadata_cache", Arc::new(MetadataCacheFunc::new(caches.clone())));
    context.register_udtf("statistics_cache", Arc::new(StatisticsCacheFunc::new(caches.clone())));
    context.register_udtf("list_files_cache", Arc::new(ListFilesCacheFunc::new(caches)));
    Ok(context)
}

fn tracked(pool: impl MemoryPool + 'static, consumers: usize) -> Arc<dyn MemoryPool> {
    match NonZeroUsize::new(consumers) {
        Some(consumers) => Arc::new(TrackConsumersPool::new(pool, consumers)),
        None => Arc::new(pool),
    }
}

fn settings(arguments: &Arguments) -> Result<SessionConfig> {
    let mut options = ConfigOptions::from_env()?;
    let is_unset = |variable| std::env::var_os(variable).is_none();
    if is_unset("DATAFUSION_EXPLAIN_FORMAT") {
        options.explain.format = ExplainFormat::Tree;
    }
    if is_unset("DATAFUSION_FORMAT_NULL") {
        options.format.null = "NULL".into();
    }
    let mut config = SessionConfig::from(options).with_information_schema(true);
    if let Some(rows) = arguments.batch_size {
        config = config.with_batch_size(rows.get());
    }
    Ok(if arguments.reads_standard_input() { config.with_extension(Arc::new(StdinCarriesCommands)) } else { config })
}
