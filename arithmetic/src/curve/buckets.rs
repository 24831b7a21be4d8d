//! Sums of points in many buckets at once, by affine additions that share their inversion.
//!
//! A bucket holds at most one point. A second one takes it out, and the pair waits for a batch.
//! Their sum then arrives at the bucket like any other point. No addition in a batch depends on
//! another, so it makes no difference how unevenly the points are spread.

use std::{array::from_fn, hint::select_unpredictable};

use super::point::Affine;
use crate::{
    engine::{Engine, LANES, Mask},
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

pub struct Buckets<'a, E: Engine> {
    e: E,
    field: &'a Field,
    bases: &'a [Affine],
    slots: Wiped<Handle>,
    /// The two handles and the bucket of each waiting addition.
    pairs: Wiped<[u32; 3]>,
    waiting: usize,
    sums: Wiped<Affine>,
    /// A stack of the places in `sums` that are not in use.
    free: Wiped<Handle>,
    unused: usize,
    /// What the second half of a batch needs from the first, for each block of pairs.
    saved: Wiped<[E::Lanes; 5]>,
    cancelled: Wiped<Mask>,
}

impl<'a, E: Engine> Buckets<'a, E> {
    /// Empty buckets, for at most `points` points.
    #[inline(always)]
    pub fn new(e: E, field: &'a Field, bases: &'a [Affine], buckets: usize, points: usize) -> Self {
        let batch = (points / 2 + 1).next_multiple_of(LANES).min(BATCH);
        // Each sum stands for two points or more, and is in a bucket or in a waiting pair.
        let sums = (buckets + 2 * batch).min(points / 2) + 1;
        let free: Vec<Handle> =
            (0..=sums).map(|place| handle(sums - place).wrapping_sub(4) | SUM).collect();
        Self {
            e,
            field,
            bases,
            slots: Wiped::filled(NONE, buckets),
            pairs: Wiped::filled([0; 3], batch),
            waiting: 0,
            sums: Wiped::filled(Affine::default(), sums),
            free: free.into(),
            unused: sums,
            saved: Wiped::filled([e.splat(&ZERO); 5], batch / LANES),
            cancelled: Wiped::filled(0, batch / LANES),
        }
    }

    /// How many points may be inserted before the next [`Self::flush`].
    #[inline(always)]
    pub fn room(&self) -> usize {
        self.pairs.len() - self.waiting
    }

    /// Inserts points, given with their buckets. [`NONE`] may go to a bucket that gets nothing else.
    #[inline(always)]
    pub fn extend(&mut self, points: impl Iterator<Item = (u32, Handle)>) {
        let (slots, pairs, mut waiting) = (&mut *self.slots, &mut *self.pairs, self.waiting);
        for (bucket, point) in points {
            insert(slots, pairs, &mut waiting, bucket, point);
        }
        self.waiting = waiting;
    }

    /// Whether a batch is nearly full, or there is one at all when no more points will come.
    #[inline(always)]
    pub fn should_flush(&self, finishing: bool) -> bool {
        self.waiting > if finishing { 0 } else { self.pairs.len() * 7 / 8 }
    }

    /// The buckets that are not empty, once nothing is waiting.
    pub fn totals(&self) -> impl Iterator<Item = (usize, Affine)> + Clone {
        let full = self.slots.iter().enumerate().filter(|&(_, &handle)| handle != NONE);
        full.map(|(bucket, &handle)| {
            let Affine { x, y } = *locate([self.bases, &self.sums], handle);
            (bucket, Affine { x, y: if handle & NEGATED == 0 { y } else { self.field.neg(&y) } })
        })
    }

    /// Adds the waiting pairs, and inserts their sums.
    #[inline(always)]
    pub fn flush(&mut self) {
        let count = std::mem::take(&mut self.waiting);
        let blocks = count.div_ceil(LANES);
        let filler = self.pairs[0];
        self.pairs[count..blocks * LANES].fill(filler);
        let product = self.prepare(blocks);
        let inverse = self.e.load(&self.field.invert_eight(self.e.residues(product)));
        self.complete(count, inverse);

        // The count of new pairs never overtakes the pair being read.
        let (slots, pairs, mut waiting) = (&mut *self.slots, &mut *self.pairs, 0);
        for index in 0..count {
            let [sum, _, bucket] = pairs[index];
            if sum != NONE {
                insert(slots, pairs, &mut waiting, bucket, sum);
            }
        }
        self.waiting = waiting;
    }

    /// Reads the pairs, frees their places, and returns the product of the slopes' denominators.
    #[inline(always)]
    fn prepare(&mut self, blocks: usize) -> E::Lanes {
        let (e, sources) = (self.e, [self.bases, &*self.sums]);
        let pairs = &self.pairs.as_chunks::<LANES>().0[..blocks];
        let mut product = e.splat(&self.field.one);
        for (block, lanes) in pairs.iter().enumerate() {
            for &[a, b, _] in pairs.get(block + 2).unwrap_or(lanes) {
                e.prefetch(locate(sources, a));
                e.prefetch(locate(sources, b));
            }
            let (x1, y1) = load(e, sources, from_fn(|lane| lanes[lane][0]));
            let (x2, y2) = load(e, sources, from_fn(|lane| lanes[lane][1]));
            let (mut run, mut rise) = (e.sub(x2, x1, 1), e.sub(y2, y1, 1));
            let vertical = e.equal(x1, x2);
            self.cancelled[block] = 0;
            if vertical != 0 {
                // The tangent's slope, of bounds 6 over 2. As the order is odd, y is never zero.
                let (y1, xx) = (e.carry(y1), e.square(x1));
                run = e.select(vertical, e.add(y1, y1), run);
                rise = e.select(vertical, e.add(e.add_loose(xx, xx), xx), rise);
                self.cancelled[block] = vertical & !e.equal(y1, e.carry(y2));
            }
            self.saved[block] = [e.mul(rise, product), run, x1, e.add_loose(x1, x2), y1];
            product = e.mul(product, run);
        }
        product
    }

    /// Computes the sums, and puts each one's handle in place of its pair's first.
    #[inline(always)]
    fn complete(&mut self, count: usize, mut inverse: E::Lanes) {
        let (e, free, mut unused) = (self.e, &mut *self.free, self.unused);
        for &[a, b, _] in &self.pairs[..count] {
            for handle in [a, b] {
                free[unused] = handle;
                unused += usize::from(handle & SUM != 0);
            }
        }
        for (block, pairs) in self.pairs[..count].chunks_mut(LANES).enumerate().rev() {
            let [scaled_rise, run, x1, both_x, y1] = &self.saved[block];
            let slope = e.mul(*scaled_rise, inverse);
            inverse = e.mul(inverse, *run);
            let x = e.reduce(e.sub_loose(e.square(slope), *both_x, 2));
            let y = e.sub_loose(e.mul_loose(slope, e.sub(*x1, x, 2)), *y1, 1);
            let (x, y, cancelled) = (e.residues(x), e.settle(y), self.cancelled[block]);
            for (lane, pair) in pairs.iter_mut().enumerate() {
                pair[0] = NONE;
                if cancelled >> lane & 1 == 0 {
                    unused -= 1;
                    pair[0] = free[unused];
                    self.sums[pair[0] as usize >> 2] = Affine { x: x[lane], y: y[lane] };
                }
            }
        }
        self.unused = unused;
    }
}

/// Whether a bucket is full cannot be predicted, so this does not branch.
#[inline(always)]
fn insert(
    slots: &mut [Handle],
    pairs: &mut [[u32; 3]],
    waiting: &mut usize,
    bucket: u32,
    point: Handle,
) {
    let held = slots[bucket as usize];
    slots[bucket as usize] = select_unpredictable(held == NONE, point, NONE);
    pairs[*waiting] = [held, point, bucket];
    *waiting += usize::from(held != NONE);
}

#[inline(always)]
fn locate(sources: [&[Affine]; 2], handle: Handle) -> &Affine {
    &sources[usize::from(handle & SUM != 0)][handle as usize >> 2]
}

/// The coordinates of eight points, as residues. `y` is loose.
#[inline(always)]
fn load<E: Engine>(
    e: E,
    sources: [&[Affine]; 2],
    handles: [Handle; LANES],
) -> (E::Lanes, E::Lanes) {
    let (mut points, mut negated) = ([&sources[1][0]; LANES], 0);
    for lane in 0..LANES {
        points[lane] = locate(sources, handles[lane]);
        negated |= ((handles[lane] & NEGATED) as Mask) << lane;
    }
    let (x, y) =
        (e.gather(from_fn(|lane| &points[lane].x)), e.gather(from_fn(|lane| &points[lane].y)));
    (x, e.select(negated, e.sub_loose(e.splat(&ZERO), y, 1), y))
}

/// Fills its argument with buckets and points, and returns how many it wrote, or zero at the end.
pub type Feed<'a> = &'a mut dyn FnMut(&mut [[u32; 2]]) -> usize;

/// The sums of the buckets that are not empty, and the numbers of those buckets.
pub fn sum_buckets(
    field: &Field,
    bases: &[Affine],
    buckets: usize,
    points: usize,
    feed: Feed,
) -> (Wiped<Affine>, Wiped<u32>) {
    crate::engine::dispatch!(field, |e| {
        let mut state = Buckets::new(e, field, bases, buckets, points);
        let mut arrivals = Wiped::filled([0; 2], state.room());
        let (mut next, mut end, mut finishing) = (0, 0, false);
        while !finishing || state.waiting > 0 {
            if state.should_flush(finishing) {
                state.flush();
            } else if next == end {
                (next, end) = (0, feed(&mut arrivals));
                finishing = end == 0;
            } else {
                let count = state.room().min(end - next);
                state.extend(
                    arrivals[next..][..count].iter().map(|&[bucket, point]| (bucket, point)),
                );
                next += count;
            }
        }
        let count = state.slots.iter().filter(|&&handle| handle != NONE).count();
        let (mut sums, mut numbers) = (Vec::with_capacity(count), Vec::with_capacity(count));
        for (bucket, sum) in state.totals() {
            sums.push(sum);
            numbers.push(bucket as u32);
        }
        (sums.into(), numbers.into())
    })
}
