//! Tickets that the broker holds and will never deliver.
//!
//! nats-server 2.9 saves a consumer's acknowledgements sooner than a stream's deletions. After a
//! crash, a ticket can therefore be back in its queue and still count as acknowledged, where it
//! would take up room for ever. Published again, it reaches a worker, which finds its outcome.

use std::time::Duration;

use async_nats::jetstream::{message::PublishMessage, stream::Stream};
use tokio::time::sleep;

use super::{Fault, Link, layout};

const INTERVAL: Duration = Duration::from_secs(5);

pub async fn watch(link: Link, tickets: Stream) {
    loop {
        // Requests report an outage, and losing a race to a worker or a front end is harmless.
        if let Err(fault) = revive(&link, &tickets).await {
            tracing::debug!(cause = %fault, "cannot look for stranded tickets");
        }
        sleep(INTERVAL).await;
    }
}

async fn revive(link: &Link, tickets: &Stream) -> Result<(), Fault> {
    link.check()?;
    let acknowledged = tickets.consumer_info(layout::CONSUMER).await?.ack_floor.stream_sequence;
    loop {
        let state = tickets.get_info().await?.state;
        if state.messages == 0 || state.first_sequence > acknowledged {
            return Ok(());
        }
        let ticket = tickets.get_raw_message(state.first_sequence).await?;
        // A subject holds one message, so this replaces the ticket, even in a full queue.
        let again = PublishMessage::build().payload(ticket.payload);
        let again = again.expected_last_subject_sequence(ticket.sequence);
        link.jetstream.send_publish(ticket.subject, again).await?.await?;
        tracing::info!("a stranded ticket is queued again");
    }
}
