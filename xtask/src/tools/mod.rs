//! Finding each tool, and installing it when it is missing.

mod apt;
pub mod broker;
pub mod browser;
pub mod node;
pub mod python;
pub mod rust;
pub mod wasm_pack;
