//! The two places where jobs can be kept, behind the one face that the routes see.

use std::sync::Arc;

use artemis_prover::Id;
use axum::body::Bytes;

use super::{Idempotency, Job, JobId, Load, Refusal, Task, Unavailable, memory, nats};

pub enum Jobs {
    Memory(Arc<memory::Queue>),
    Nats(Arc<nats::Queue>),
}

impl Jobs {
    /// Fails if a new job for `model` would be refused now.
    pub async fn check_room(&self, model: Id) -> Result<(), Refusal> {
        match self {
            Self::Memory(queue) => queue.check_room(),
            Self::Nats(queue) => queue.check_room(model).await,
        }
    }

    /// Queues a task. A repeated request gets its first job, even when a new one would be refused.
    pub async fn submit(&self, task: Task, key: Option<Idempotency>) -> Result<JobId, Refusal> {
        match self {
            Self::Memory(queue) => queue.submit(task, key),
            Self::Nats(queue) => queue.submit(task, key).await,
        }
    }

    pub async fn get(&self, id: JobId) -> Result<Option<Job>, Unavailable> {
        match self {
            Self::Memory(queue) => Ok(queue.get(id)),
            Self::Nats(queue) => queue.get(id).await,
        }
    }

    pub async fn proof(&self, id: JobId) -> Result<Option<Bytes>, Unavailable> {
        match self {
            Self::Memory(queue) => Ok(queue.proof(id)),
            Self::Nats(queue) => queue.proof(id).await,
        }
    }

    /// Notes that the caller has its result. A broker's results outlive a shutdown anyway.
    pub fn mark_collected(&self, id: JobId) {
        if let Self::Memory(queue) = self {
            queue.mark_collected(id);
        }
    }

    pub async fn load(&self) -> Result<Load, Unavailable> {
        match self {
            Self::Memory(queue) => Ok(queue.load()),
            Self::Nats(queue) => queue.load().await,
        }
    }

    /// Fails if jobs would be refused however few there were.
    pub async fn check_health(&self) -> Result<(), Refusal> {
        match self {
            Self::Memory(queue) if queue.is_closed() => Err(Refusal::Closed),
            Self::Memory(_) => Ok(()),
            Self::Nats(queue) => queue.check_health().await,
        }
    }

    /// Refuses new jobs.
    pub fn close(&self) {
        match self {
            Self::Memory(queue) => queue.close(),
            Self::Nats(queue) => queue.close(),
        }
    }
}
