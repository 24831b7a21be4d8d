//! A bounded queue and a bounded store of results, in this process's memory.

use std::{
    collections::{HashMap, VecDeque},
    sync::{Condvar, Mutex, MutexGuard, PoisonError},
    time::{Duration, Instant},
};

use artemis_prover::Id;
use axum::body::Bytes;

use super::{Failure, Idempotency, Job, JobId, Load, Refusal, Status, Step, Task};
use crate::Config;

/// An idle worker wakes this often, so that proofs expire even when no request comes.
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);

pub struct Queue {
    state: Mutex<State>,
    changed: Condvar,
    max_queue: usize,
    keep_jobs: usize,
    keep_bytes: usize,
    keep_time: Duration,
}

#[derive(Default)]
struct State {
    records: HashMap<JobId, Record>,
    /// For each idempotency key, its job and the digest of its request.
    keys: HashMap<String, (JobId, Id)>,
    queue: VecDeque<(JobId, Task, Instant)>,
    /// Oldest first.
    finished: VecDeque<(JobId, Instant)>,
    proving: usize,
    kept_bytes: usize,
    last_proof_took: Duration,
    closed: Option<Instant>,
}

struct Record {
    model: Id,
    status: Status,
    proof: Option<Bytes>,
    key: Option<String>,
    collected: bool,
}

impl State {
    fn set(&mut self, id: JobId, status: Status) {
        if let Some(record) = self.records.get_mut(&id) {
            record.status = status;
        }
    }

    fn forget_oldest(&mut self) {
        let oldest = self.finished.pop_front().and_then(|(id, _)| self.records.remove(&id));
        let Some(record) = oldest else { return };
        if let Some(key) = &record.key {
            self.keys.remove(key);
        }
        self.kept_bytes -= record.proof.map_or(0, |proof| proof.len());
    }
}

impl Queue {
    pub fn new(config: &Config) -> Self {
        let &Config { max_queue, keep_jobs, keep_bytes, keep_time, .. } = config;
        let (state, changed) = Default::default();
        Self { state, changed, max_queue, keep_jobs, keep_bytes, keep_time }
    }

    /// The state, rid of whatever is past a limit.
    fn lock(&self) -> MutexGuard<'_, State> {
        let mut state = self.state.lock().unwrap_or_else(PoisonError::into_inner);
        while let Some(&(_, finished)) = state.finished.front() {
            let count = state.finished.len();
            let too_large = state.kept_bytes > self.keep_bytes && count > 1;
            if count <= self.keep_jobs && !too_large && finished.elapsed() < self.keep_time {
                break;
            }
            state.forget_oldest();
        }
        state
    }

    fn room_in(&self, state: &State) -> Result<(), Refusal> {
        if state.closed.is_some() {
            return Err(Refusal::Closed);
        }
        if state.queue.len() >= self.max_queue {
            return Err(Refusal::Full(state.last_proof_took));
        }
        Ok(())
    }

    /// Fails if a new job would be refused now.
    pub fn check_room(&self) -> Result<(), Refusal> {
        self.room_in(&self.lock())
    }

    /// Queues a task. A repeated request gets its first job, even when a new one would be refused.
    pub fn submit(&self, task: Task, idempotency: Option<Idempotency>) -> Result<JobId, Refusal> {
        let id = JobId::random();
        let mut state = self.lock();
        if let Some(Idempotency { key, digest }) = &idempotency
            && let Some((earlier, asked)) = state.keys.get(key)
        {
            return if asked == digest { Ok(*earlier) } else { Err(Refusal::KeyReused) };
        }
        self.room_in(&state)?;
        let key = idempotency.map(|Idempotency { key, digest }| {
            state.keys.insert(key.clone(), (id, digest));
            key
        });
        let status = Status::Queued { ahead: 0 };
        let record = Record { model: task.model, status, proof: None, key, collected: false };
        state.records.insert(id, record);
        state.queue.push_back((id, task, Instant::now()));
        self.changed.notify_one();
        Ok(id)
    }

    pub fn get(&self, id: JobId) -> Option<Job> {
        let state = self.lock();
        let record = state.records.get(&id)?;
        let status = match state.queue.iter().position(|(queued, ..)| *queued == id) {
            Some(position) => Status::Queued { ahead: position + state.proving },
            None => record.status.clone(),
        };
        Some(Job { model: record.model, status })
    }

    pub fn proof(&self, id: JobId) -> Option<Bytes> {
        self.lock().records.get(&id)?.proof.clone()
    }

    /// Notes that the caller has its result, so that a shutdown need not wait for it.
    pub fn mark_collected(&self, id: JobId) {
        if let Some(record) = self.lock().records.get_mut(&id) {
            record.collected = true;
        }
    }

    pub fn load(&self) -> Load {
        let state = self.lock();
        let State { proving, kept_bytes, .. } = *state;
        Load { queued: state.queue.len(), proving, kept: state.finished.len(), kept_bytes }
    }

    /// Blocks for the next task, and says how long it waited. Ends once closed and empty.
    pub fn take(&self) -> Option<(JobId, Task, Duration)> {
        loop {
            let mut state = self.lock();
            if let Some((id, task, queued)) = state.queue.pop_front() {
                state.proving += 1;
                state.set(id, Status::Proving(Step::START));
                return Some((id, task, queued.elapsed()));
            }
            if state.closed.is_some() {
                return None;
            }
            drop(self.changed.wait_timeout(state, SWEEP_INTERVAL));
        }
    }

    pub fn report(&self, id: JobId, step: Step) {
        self.lock().set(id, Status::Proving(step));
    }

    pub fn finish(&self, id: JobId, result: Result<Bytes, Failure>, took: Duration) {
        let mut state = self.lock();
        if let Ok(proof) = &result {
            state.kept_bytes += proof.len();
            state.last_proof_took = took;
        }
        if let Some(record) = state.records.get_mut(&id) {
            record.proof = result.as_ref().ok().cloned();
            let done = |proof: Bytes| Status::Done { proof_bytes: proof.len(), took };
            record.status = result.map_or_else(Status::Failed, done);
        }
        state.proving -= 1;
        state.finished.push_back((id, Instant::now()));
    }

    /// Refuses new jobs. Those already accepted are still proved.
    pub fn close(&self) {
        self.lock().closed.get_or_insert_with(Instant::now);
        self.changed.notify_all();
    }

    pub fn is_closed(&self) -> bool {
        self.lock().closed.is_some()
    }

    /// Whether every job has finished, and its caller has the result or has had `grace` to get it.
    pub fn is_drained(&self, grace: Duration) -> bool {
        let state = self.lock();
        let waiting = |finished: Instant| {
            state.closed.map_or(finished, |at| at.max(finished)).elapsed() < grace
        };
        let mut recent = state.finished.iter().rev().take_while(|(_, at)| waiting(*at));
        let collected = |id| state.records.get(id).is_none_or(|record| record.collected);
        state.queue.is_empty() && state.proving == 0 && recent.all(|(id, _)| collected(id))
    }
}
