//! The query of `/v1/quotas`.

use tidegate_gossip::Question;

use crate::server::rejection::Rejection;

/// The most clients that one answer lists for each quota, and that one question names.
const MOST_TOP: usize = 1_000;
const MOST_NAMED: usize = 8;

pub fn question(query: &str) -> Result<Question, Rejection> {
    let mut question = Question::default();
    for (name, value) in form_urlencoded::parse(query.as_bytes()) {
        match &*name {
            "client" => {
                let client = value
                    .parse()
                    .ok()
                    .filter(|_| question.clients.len() < MOST_NAMED);
                let hint = "give up to 8 of `client`, each an address, a network or a hash";
                question.clients.push(client.ok_or(Rejection::Query(hint))?);
            }
            "top" => {
                let top = value.parse().ok().filter(|&top| top <= MOST_TOP);
                question.top = top.ok_or(Rejection::Query("`top` is a number up to 1000"))?;
            }
            _ => return Err(Rejection::Query("it takes `client` and `top`")),
        }
    }
    Ok(question)
}
