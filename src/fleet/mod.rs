//! Many proxies, one record, on ClickHouse.
//!
//! Each proxy stays whole on SQLite, and a [`Sender`] copies what the fleet lacks. Text from logs travels only
//! as `RowBinary` data, and is never part of a query.

mod aliases;
mod backlog;
mod client;
mod hours;
mod models;
mod progress;
mod reporting;
mod requests;
mod rows;
mod schema;
mod selection;
mod sender;
mod sums;
mod training;
mod trial;

pub use self::client::Fleet;
pub use self::models::Judgement;
pub use self::progress::Progress;
pub use self::selection::{Scope, Selection};
pub use self::sender::Sender;
pub use self::trial::Trial;
