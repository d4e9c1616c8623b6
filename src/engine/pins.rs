//! The encodings of stored fits and of the calls between nodes.

use super::{query::Query, *};
use crate::{series::Shard, testing::pins};

fn check_query<Q: Query>() {
    pins::check::<(&str, Shard, Q)>(&format!("query {}", Q::NAME));
    pins::check::<Result<Q::Answer>>(&format!("answer {}", Q::NAME));
}

#[test]
fn fits_keep_their_encoding() {
    pins::check::<fit::Fit>("fit");
    pins::check::<cache::CacheFit>("cache fit");
}

#[test]
fn calls_between_nodes_keep_their_encoding() {
    check_query::<accuracy::Records>();
    check_query::<admission::Admit>();
    check_query::<cache::NewestRequest>();
    check_query::<cache::NextWindows>();
    check_query::<catalog::Keys>();
    check_query::<catalog::List>();
    check_query::<catalog::Read>();
    check_query::<catalog::Reduce>();
    check_query::<catalog::Summarize>();
    check_query::<catalog::TrainingData>();
    check_query::<inference::TypicalLevels>();
    check_query::<ranking::Hosts>();
    check_query::<recommend::Usage>();
    check_query::<snapshot::Prepare>();
    check_query::<training::Train>();
    check_query::<transfer::Applied>();
    check_query::<transfer::Export>();
    pins::check::<Error>("error");
    pins::check::<Evidence>("evidence");
    pins::check::<admission::Limit>("limit");
}
