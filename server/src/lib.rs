//! The HTTP service behind `artemis serve`.
