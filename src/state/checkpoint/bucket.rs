//! One group's part of an object store.
//!
//! ```text
//! TOPIC/GROUP/group.json      the number of partitions and the settings, as of the first start
//! TOPIC/GROUP/7/...           the checkpoints of partition 7
//! TOPIC/GROUP/clear-gap/7     asks its owner to clear history_gap
//! ```
//!
//! Every call blocks, so none is for an async thread.

use std::sync::{Arc, LazyLock};

use anyhow::{Context, bail, ensure};
use bytes::Bytes;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, Error, ObjectStore, ObjectStoreExt, PutMode, RetryConfig};
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Runtime};

use super::Settings;
use super::format::RestoreError;
use super::settings::compare;

const MANIFEST: &str = "group.json";
const CLEAR_GAP: &str = "clear-gap";
/// A larger object is written in parts of this size. S3 takes 10,000 of them.
const PART_BYTES: usize = if cfg!(test) { 256 } else { 16 << 20 };
/// Whoever calls tries again later, and meanwhile can say what is wrong.
const RETRIES: usize = 2;

/// Apart from the daemon's, whose threads are for queries, and which may end first.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = Builder::new_multi_thread();
    builder.worker_threads(1).thread_name("store").enable_all().build().expect("a thread starts")
});

#[derive(Clone)]
pub struct Bucket(Arc<dyn ObjectStore>);

/// The store gives no answer for now, which says nothing about what it holds.
#[derive(Debug, thiserror::Error)]
#[error("the checkpoint store is away: {0}")]
pub struct StoreAway(String);

#[derive(Serialize, Deserialize)]
struct Manifest {
    partitions: i32,
    settings: Settings,
}

impl From<Error> for StoreAway {
    fn from(error: Error) -> Self {
        Self(error.to_string().escape_debug().take(500).collect())
    }
}

impl Bucket {
    /// Checks the address. It does not wait for a server.
    pub fn open(url: &str, topic: &str, group: &str) -> anyhow::Result<Self> {
        let (store, prefix): (Box<dyn ObjectStore>, _) = match url.split_once("://") {
            Some(("file", folder)) if folder.starts_with('/') => {
                let store = LocalFileSystem::new_with_prefix(folder);
                let store = store.with_context(|| format!("there is no folder {folder:?}"))?;
                (Box::new(store.with_fsync(true)), "")
            }
            Some(("s3", rest)) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                (Box::new(s3(bucket)?.build()?), prefix)
            }
            _ => bail!("expected s3://BUCKET/PREFIX or file:///FOLDER"),
        };
        let prefix = Path::parse(format!("{}/{topic}/{group}", prefix.trim_end_matches('/')))?;
        Ok(Self(Arc::new(PrefixStore::new(store, prefix))))
    }

    /// The number of partitions that the group began with. On its first start, that is `present`.
    pub fn pin(&self, settings: &Settings, present: i32) -> anyhow::Result<i32> {
        let Some(stored) = self.get(MANIFEST)? else {
            let manifest = Manifest { partitions: present, settings: settings.clone() };
            let (path, json) = (MANIFEST.into(), serde_json::to_vec_pretty(&manifest)?);
            return match RUNTIME.block_on(self.0.put_opts(
                &path,
                json.into(),
                PutMode::Create.into(),
            )) {
                Ok(_) => Ok(present),
                // Another member was first.
                Err(Error::AlreadyExists { .. }) if self.check_presence().is_ok() => {
                    self.pin(settings, present)
                }
                Err(error) => Err(StoreAway::from(error).into()),
            };
        };
        let manifest = serde_json::from_slice(&stored).ok();
        let manifest: Manifest = manifest.filter(|it: &Manifest| it.partitions > 0).context(
            "the group's group.json in --checkpoint-store is damaged; if the topic has as many \
             partitions as at first, remove that file",
        )?;
        if let Err(RestoreError::OtherSetting { stored, given }) =
            compare(&manifest.settings, settings)
        {
            bail!(
                "the group began with {stored}, and this member has {given}; use the same setting, \
                 or another --group"
            );
        }
        Ok(manifest.partitions)
    }

    /// Tells a store that has no checkpoints from one that is not there, like an unmounted folder.
    pub(super) fn check_presence(&self) -> Result<(), StoreAway> {
        let missing = || StoreAway(format!("the group's {MANIFEST} is no longer in it"));
        self.get(MANIFEST)?.map(drop).ok_or_else(missing)
    }

    /// Leaves a request for the owner of this partition, or of each.
    pub fn request_clear_gap(&self, partition: Option<i32>) -> anyhow::Result<()> {
        let manifest = self.get(MANIFEST)?.context("the store has no such topic and group")?;
        let all = 0..serde_json::from_slice::<Manifest>(&manifest)?.partitions;
        ensure!(
            partition.is_none_or(|id| all.contains(&id)),
            "the partitions are 0 to {}",
            all.end - 1
        );
        let mut chosen = partition.map_or(all, |id| id..id + 1);
        Ok(chosen.try_for_each(|id| self.put(&format!("{CLEAR_GAP}/{id}"), Bytes::new()))?)
    }

    /// The partitions that have such a request.
    pub fn clear_gap_requests(&self) -> Result<Vec<i32>, StoreAway> {
        Ok(self.list(CLEAR_GAP)?.iter().filter_map(|name| name.parse().ok()).collect())
    }

    pub fn remove_clear_gap_request(&self, partition: i32) -> Result<(), StoreAway> {
        self.remove(&format!("{CLEAR_GAP}/{partition}"))
    }

    pub(super) fn list(&self, folder: &str) -> Result<Vec<String>, StoreAway> {
        let found = RUNTIME.block_on(self.0.list_with_delimiter(Some(&folder.into())))?.objects;
        Ok(found.iter().filter_map(|object| Some(object.location.filename()?.to_owned())).collect())
    }

    pub(super) fn get(&self, path: &str) -> Result<Option<Bytes>, StoreAway> {
        match RUNTIME.block_on(async { self.0.get(&path.into()).await?.bytes().await }) {
            Err(Error::NotFound { .. }) => Ok(None),
            bytes => Ok(Some(bytes?)),
        }
    }

    /// The object appears whole or not at all.
    pub(super) fn put(&self, path: &str, mut bytes: Bytes) -> Result<(), StoreAway> {
        let path = path.into();
        if bytes.len() <= PART_BYTES {
            return Ok(RUNTIME.block_on(self.0.put(&path, bytes.into())).map(drop)?);
        }
        let mut upload = RUNTIME.block_on(self.0.put_multipart(&path))?;
        let result = RUNTIME.block_on(async {
            while !bytes.is_empty() {
                upload.put_part(bytes.split_to(PART_BYTES.min(bytes.len())).into()).await?;
            }
            upload.complete().await.map(drop)
        });
        Ok(result.inspect_err(|_| _ = RUNTIME.block_on(upload.abort()))?)
    }

    pub(super) fn remove(&self, path: &str) -> Result<(), StoreAway> {
        match RUNTIME.block_on(self.0.delete(&path.into())) {
            Err(Error::NotFound { .. }) => Ok(()),
            result => Ok(result?),
        }
    }
}

/// The endpoint, the region and the credentials come from the usual `AWS_` variables.
fn s3(bucket: &str) -> anyhow::Result<AmazonS3Builder> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    ensure!(!bucket.is_empty() && bucket.chars().all(is_plain), "that is no bucket's name");
    #[expect(deprecated, reason = "ring is what gRPC uses, and the other provider needs cmake")]
    let provider = rustls::crypto::ring::default_provider();
    _ = provider.install_default();
    Ok(AmazonS3Builder::from_env()
        .with_bucket_name(bucket)
        .with_retry(RetryConfig { max_retries: RETRIES, ..RetryConfig::default() })
        // A large checkpoint may take long, as long as it keeps coming.
        .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), "1h")
        .with_config(AmazonS3ConfigKey::Client(ClientConfigKey::ReadTimeout), "30s"))
}
