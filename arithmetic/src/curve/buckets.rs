//! Sums of points in many buckets at once, by affine additions that share their inversion.
//!
//! A bucket holds at most one point. A second one takes it out, and the pair waits for a batch.
//! Their sum then arrives at the bucket like any other point. No addition in a batch depends on
//! another, so it makes no difference how unevenly the points are spread.

use std::hint::select_unpredictable;

use super::point::Affine;
use crate::{
    engine::{Engine, LANES, Mask, dispatch},
    field::{Field, ZERO},
    wiped::Wiped,
};

/// Additions that share an inversion.
const BATCH: usize = 1024;

/// Names a point: an index above two flags.
pub type Handle = u32;
pub const NEGATED: Handle = 1;
/// The index is into the sums, and not the bases.
const SUM: Handle = 2;
pub const NONE: Handle = Handle::MAX;
pub const MAX_BASES: usize = (1 << 30) - 1;

#[inline(always)]
pub fn handle(base: usize) -> Handle {
    (base as Handle) << 2
}

/// A bucket and a point for it. [`NONE`] may go to a bucket that gets nothing else.
pub type Arrival = [u32; 2];

/// Points, each with a number.
pub struct Numbered {
    pub points: Wiped<Affine>,
    pub numbers: Wiped<u32>,
}

/// The sum of each bucket, in order, unless it is the identity.
///
/// `feed` writes arrivals, and returns their count, or zero at the end. There are at most `points`.
pub fn sum_buckets(
    field: &Field,
    bases: &[Affine],
    buckets: usize,
    points: usize,
    feed: &mut dyn FnMut(&mut [Arrival]) -> usize,
) -> Numbered {
    let batch = (points / 2 + 1).next_multiple_of(LANES).min(BATCH);
    // A sum stands for two points or more, and is in a bucket or in a waiting pair.
    let mut pool = Pool::new((buckets + 2 * batch).min(points / 2) + LANES);
    let mut queue = Queue::new(buckets, batch);
    let mut arrivals = Wiped::filled([0; 2], batch);
    dispatch!(field, |e| {
        let mut saved = Wiped::filled([e.splat(&ZERO); 5], batch / LANES);
        let mut pending = 0..0;
        loop {
            while queue.waiting <= batch - batch.div_ceil(16) {
                if pending.is_empty() {
                    pending = 0..feed(&mut arrivals);
                }
                let count = pending.len().min(batch - queue.waiting);
                if count == 0 {
                    break;
                }
                queue.extend(&arrivals[pending.start..][..count]);
                pending.start += count;
            }
            if queue.waiting == 0 {
                break;
            }
            queue.pad();
            let product = prepare(e, field, [bases, &pool.sums], &mut queue, &mut saved);
            let inverse = e.load(&field.invert_eight(e.residues(product)));
            pool.release(&queue.firsts[..queue.waiting]);
            pool.release(&queue.seconds[..queue.waiting]);
            complete(e, inverse, &saved, &mut queue, &mut pool);
            queue.insert_sums(&mut pool);
        }
    });
    let full = || (0..).zip(queue.slots.iter()).filter(|&(_, &handle)| handle != NONE);
    let count = full().count();
    let (mut points, mut numbers) = (Vec::with_capacity(count), Vec::with_capacity(count));
    for (bucket, &handle) in full() {
        let Affine { x, y } = *locate([bases, &pool.sums], handle);
        points.push(Affine { x, y: if handle & NEGATED == 0 { y } else { field.neg(&y) } });
        numbers.push(bucket);
    }
    Numbered { points: points.into(), numbers: numbers.into() }
}

/// [`sum_buckets`], from an iterator.
pub fn sum_arrivals(
    field: &Field,
    bases: &[Affine],
    buckets: usize,
    points: usize,
    arrivals: impl Iterator<Item = Arrival>,
) -> Numbered {
    let mut arrivals = arrivals.fuse();
    sum_buckets(field, bases, buckets, points, &mut |out| {
        out.iter_mut().zip(&mut arrivals).map(|(out, arrival)| *out = arrival).count()
    })
}

/// Room for sums.
struct Pool {
    sums: Wiped<Affine>,
    /// A stack of the places that are not in use.
    free: Wiped<Handle>,
    unused: usize,
}

impl Pool {
    fn new(len: usize) -> Self {
        let free: Vec<_> = (0..len).rev().map(|place| handle(place) | SUM).chain([NONE]).collect();
        Self { sums: Wiped::filled(Affine::default(), len), free: free.into(), unused: len }
    }

    /// Frees those that are sums.
    fn release(&mut self, handles: &[Handle]) {
        let (free, mut unused) = (&mut *self.free, self.unused);
        for &handle in handles {
            free[unused] = handle;
            unused += usize::from(handle & SUM != 0);
        }
        self.unused = unused;
    }
}

/// The buckets, and the pairs that wait for a batch.
struct Queue {
    slots: Wiped<Handle>,
    waiting: usize,
    firsts: Wiped<Handle>,
    seconds: Wiped<Handle>,
    buckets: Wiped<u32>,
    /// Set for each pair whose points are opposite.
    cancelled: Wiped<Mask>,
    /// Each pair's bucket and sum, after a batch.
    results: Wiped<Arrival>,
}

impl Queue {
    fn new(buckets: usize, batch: usize) -> Self {
        Self {
            slots: Wiped::filled(NONE, buckets),
            waiting: 0,
            firsts: Wiped::filled(0, batch),
            seconds: Wiped::filled(0, batch),
            buckets: Wiped::filled(0, batch),
            cancelled: Wiped::filled(0, batch / LANES),
            results: Wiped::filled([0; 2], batch),
        }
    }

    /// Whether a bucket is full cannot be predicted, so this does not branch on it.
    #[inline(never)]
    fn extend(&mut self, arrivals: &[Arrival]) {
        let (slots, firsts, mut waiting) = (&mut *self.slots, &mut *self.firsts, self.waiting);
        let (seconds, buckets) =
            (&mut self.seconds[..firsts.len()], &mut self.buckets[..firsts.len()]);
        for &[bucket, point] in arrivals {
            let held = slots[bucket as usize];
            slots[bucket as usize] = select_unpredictable(held == NONE, point, NONE);
            (firsts[waiting], seconds[waiting], buckets[waiting]) = (held, point, bucket);
            waiting += usize::from(held != NONE);
        }
        self.waiting = waiting;
    }

    /// Fills the last block with copies of a pair.
    fn pad(&mut self) {
        for index in self.waiting..self.waiting.next_multiple_of(LANES) {
            (self.firsts[index], self.seconds[index]) = (self.firsts[0], self.seconds[0]);
        }
    }

    /// Sends a batch's sums to their buckets, but frees those of padding and of opposite points.
    fn insert_sums(&mut self, pool: &mut Pool) {
        let count = std::mem::take(&mut self.waiting);
        let results = std::mem::replace(&mut self.results, Vec::new().into());
        let mut start = 0;
        for block in 0..count.div_ceil(LANES) {
            let padding = Mask::MAX.unbounded_shl((count - block * LANES) as u32);
            let mut void = self.cancelled[block] | padding;
            while void != 0 {
                let index = block * LANES + void.trailing_zeros() as usize;
                self.extend(&results[start..index]);
                pool.release(&[results[index][1]]);
                (start, void) = (index + 1, void & (void - 1));
            }
        }
        self.extend(&results[start.min(count)..count]);
        self.results = results;
    }
}

#[inline(always)]
fn locate(sources: [&[Affine]; 2], handle: Handle) -> &Affine {
    &sources[usize::from(handle & SUM != 0)][handle as usize >> 2]
}

/// Eight points, on their way from memory.
struct Located<'a> {
    points: [&'a Affine; LANES],
    negated: Mask,
}

impl<'a> Located<'a> {
    #[inline(always)]
    fn new(e: impl Engine, sources: [&'a [Affine]; 2], handles: &[Handle; LANES]) -> Self {
        let (mut points, mut negated) = ([&sources[1][0]; LANES], 0);
        for lane in 0..LANES {
            points[lane] = locate(sources, handles[lane]);
            e.prefetch(points[lane]);
            negated |= ((handles[lane] & NEGATED) as Mask) << lane;
        }
        Self { points, negated }
    }

    /// The coordinates, as residues. `y` is loose.
    #[inline(always)]
    fn load<E: Engine>(&self, e: E) -> (E::Lanes, E::Lanes) {
        let [x, y] = Affine::gather(e, self.points);
        (x, e.select(self.negated, e.sub_loose(e.splat(&ZERO), y, 1), y))
    }
}

/// Reads the pairs, saves what [`complete`] needs, and returns the product of the denominators.
#[inline(always)]
fn prepare<E: Engine>(
    e: E,
    field: &Field,
    sources: [&[Affine]; 2],
    queue: &mut Queue,
    saved: &mut [[E::Lanes; 5]],
) -> E::Lanes {
    let blocks = queue.waiting.div_ceil(LANES);
    let (firsts, seconds) = (queue.firsts.as_chunks().0, queue.seconds.as_chunks().0);
    let mut next = [Located::new(e, sources, &firsts[0]), Located::new(e, sources, &seconds[0])];
    let mut product = e.splat(&field.one);
    for (block, saved) in saved[..blocks].iter_mut().enumerate() {
        let ((x1, y1), (x2, y2)) = (next[0].load(e), next[1].load(e));
        let ahead = (block + 1).min(blocks - 1);
        next =
            [Located::new(e, sources, &firsts[ahead]), Located::new(e, sources, &seconds[ahead])];
        let (mut run, mut rise) = (e.sub(x2, x1, 1), e.sub(y2, y1, 1));
        let vertical = e.equal(x1, x2);
        queue.cancelled[block] = 0;
        if vertical != 0 {
            // The tangent's slope, of bounds 6 over 2. As the order is odd, y is never zero.
            let (y1, xx) = (e.carry(y1), e.square(x1));
            run = e.select(vertical, e.add(y1, y1), run);
            rise = e.select(vertical, e.add(e.add_loose(xx, xx), xx), rise);
            queue.cancelled[block] = vertical & !e.equal(y1, e.carry(y2));
        }
        (saved[1], saved[2], saved[3], saved[4]) = (run, x1, e.add_loose(x1, x2), y1);
        saved[0] = e.mul(rise, product);
        product = e.mul(product, run);
    }
    product
}

/// Computes the sums, from the last pair down.
#[inline(always)]
fn complete<E: Engine>(
    e: E,
    mut inverse: E::Lanes,
    saved: &[[E::Lanes; 5]],
    queue: &mut Queue,
    pool: &mut Pool,
) {
    let blocks = queue.waiting.div_ceil(LANES);
    pool.unused -= blocks * LANES;
    let places = &pool.free[pool.unused..][..blocks * LANES];
    for ((result, &bucket), &place) in
        queue.results.iter_mut().zip(queue.buckets.iter()).zip(places)
    {
        *result = [bucket, place];
    }
    let sums = &mut *pool.sums;
    for (places, saved) in places.as_chunks::<LANES>().0.iter().zip(&saved[..blocks]).rev() {
        let [scaled_rise, run, x1, both_x, y1] = saved;
        let slope = e.mul(*scaled_rise, inverse);
        inverse = e.mul(inverse, *run);
        // Bounds: x has 4 before it is reduced, x1 - x has 5, and y has 3.
        let x = e.sub_loose(e.square(slope), *both_x, 2);
        let y = e.sub_loose(e.mul_loose(slope, e.sub(*x1, x, 4)), *y1, 1);
        let (x, y) = (e.settle(x), e.settle(y));
        for lane in 0..LANES {
            sums[places[lane] as usize >> 2] = Affine { x: x[lane], y: y[lane] };
        }
    }
}
