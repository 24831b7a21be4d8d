//! Reading and writing the buckets that front ends and workers share.

use std::marker::PhantomData;

use async_nats::jetstream::{
    kv::{self, UpdateErrorKind},
    object_store::{DeleteErrorKind, GetErrorKind, ObjectMetadata, ObjectStore},
};
use serde::{Serialize, de::DeserializeOwned};
use tokio::{io::AsyncReadExt, time::timeout};

use super::{
    Fault, Link, layout,
    link::PATIENCE,
    records::{self, Claim, Outcome},
};
use crate::jobs::{JobId, Step};

const CHUNK_BYTES: usize = 128 << 10;

pub struct Stores {
    pub inputs: Objects,
    pub proofs: Objects,
    pub results: Table<Outcome>,
    pub progress: Table<Step>,
    pub keys: Table<Claim>,
}

impl Stores {
    pub async fn open(link: &Link) -> Result<Self, Fault> {
        Ok(Self {
            inputs: Objects::open(link, layout::INPUTS).await?,
            proofs: Objects::open(link, layout::PROOFS).await?,
            results: Table::open(link, layout::RESULTS).await?,
            progress: Table::open(link, layout::PROGRESS).await?,
            keys: Table::open(link, layout::KEYS).await?,
        })
    }
}

/// A key-value bucket of one kind of record.
pub struct Table<T> {
    bucket: kv::Store,
    record: PhantomData<T>,
}

impl<T: Serialize + DeserializeOwned> Table<T> {
    async fn open(link: &Link, name: &str) -> Result<Self, Fault> {
        Ok(Self { bucket: link.jetstream.get_key_value(name).await?, record: PhantomData })
    }

    pub async fn get(&self, key: &str) -> Result<Option<T>, Fault> {
        self.bucket.get(key).await?.map(|bytes| records::decode(&bytes)).transpose()
    }

    pub async fn put(&self, key: &str, record: &T) -> Result<(), Fault> {
        self.bucket.put(key, records::encode(record)).await?;
        Ok(())
    }

    /// Writes the record unless the key has one, and says whether it did.
    pub async fn create(&self, key: &str, record: &T) -> Result<bool, Fault> {
        match self.bucket.update(key, records::encode(record), 0).await {
            Ok(_) => Ok(true),
            Err(error) if error.kind() == UpdateErrorKind::WrongLastRevision => Ok(false),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn count(&self) -> Result<u64, Fault> {
        Ok(self.bucket.stream.get_info().await?.state.messages)
    }
}

/// An object store, for what may be larger than one message.
pub struct Objects {
    bucket: ObjectStore,
    link: Link,
}

impl Objects {
    async fn open(link: &Link, name: &str) -> Result<Self, Fault> {
        Ok(Self { bucket: link.jetstream.get_object_store(name).await?, link: link.clone() })
    }

    /// Stores `bytes` under a new name, because two writers of one name would delete each other's
    /// chunks.
    pub async fn add(&self, mut bytes: &[u8]) -> Result<String, Fault> {
        let name = JobId::random().to_string();
        let chunk_size = Some(CHUNK_BYTES.min(self.link.client.max_payload()));
        let metadata = ObjectMetadata { name: name.clone(), chunk_size, ..Default::default() };
        self.bucket.put(metadata, &mut bytes).await?;
        Ok(name)
    }

    /// The client checks the object's digest as it reads the last chunk.
    pub async fn get(&self, name: &str) -> Result<Option<Vec<u8>>, Fault> {
        let mut object = match self.bucket.get(name).await {
            Err(error) if error.kind() == GetErrorKind::NotFound => return Ok(None),
            object => object?,
        };
        let mut bytes = Vec::new();
        // It would wait for ever for a chunk that has expired.
        while timeout(PATIENCE, object.read_buf(&mut bytes)).await?? > 0 {}
        Ok(Some(bytes))
    }

    /// An object that cannot be deleted now still expires.
    pub async fn discard(&self, name: &str) {
        if let Err(error) = self.bucket.delete(name).await
            && error.kind() != DeleteErrorKind::NotFound
        {
            tracing::warn!(cause = %error, "an object is left to expire");
        }
    }
}
