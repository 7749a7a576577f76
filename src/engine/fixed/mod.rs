//! The paper's two structures for a shape that never changes.

mod heavy_light;
mod path;

pub use heavy_light::HeavyLightForest;
pub use path::TemporalPath;
