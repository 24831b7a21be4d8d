//! How a model's weights are cut into chunks, and into the runs that a circuit digests.

use std::ops::Range;

use artemis_model::Architecture;

use crate::opening::{chunk_limit, ranges};

/// The length of each row of each weight tensor: its last dimension.
fn rows(architecture: &Architecture) -> impl Iterator<Item = usize> {
    architecture.weights().flat_map(|node| {
        let length = node.shape.last().copied().unwrap_or(1);
        std::iter::repeat_n(length, node.size() / length)
    })
}

/// Each chunk takes as many whole rows as fit, and only a row longer than a chunk is cut. A model
/// with no weights commits to a single zero, so that its commitment still names it.
pub fn chunk_lengths(architecture: &Architecture) -> Vec<usize> {
    let limit = chunk_limit(architecture.weight_count());
    let pieces = rows(architecture)
        .flat_map(|row| (0..row).step_by(limit).map(move |at| limit.min(row - at)));
    let mut chunks = Vec::new();
    for piece in pieces {
        match chunks.last_mut() {
            Some(chunk) if *chunk + piece <= limit => *chunk += piece,
            _ => chunks.push(piece),
        }
    }
    if chunks.is_empty() { vec![1] } else { chunks }
}

/// The weights and then any committed input, cut wherever a row or one of `chunks` ends.
pub fn runs(
    architecture: &Architecture,
    chunks: &[usize],
    input_sizes: &[usize],
) -> Vec<Range<usize>> {
    let padding = (architecture.weight_count() == 0).then_some(1);
    let rows = ranges(rows(architecture).chain(padding).chain(input_sizes.iter().copied()));
    let mut ends: Vec<usize> =
        rows.iter().chain(&ranges(chunks.iter().copied())).map(|part| part.end).collect();
    ends.push(0);
    ends.sort_unstable();
    ends.dedup();
    ends.windows(2).map(|pair| pair[0]..pair[1]).collect()
}
