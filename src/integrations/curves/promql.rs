//! The little of PromQL that is answered here: plain selectors, and the sum with which Grafana tests a
//! data source.

use promql_parser::{
    label::MatchOp,
    parser::{self, Expr, token::T_ADD},
};

use super::{Matcher, NAME_LABEL};
use crate::engine::{Error, Result};

const MAX_QUERY_BYTES: usize = 16 << 10;
/// A selector has little outside its quotes. The bound keeps the parser's recursion shallow.
const MAX_UNQUOTED_CHARS: usize = 300;

pub enum Expression {
    Number(f64),
    Selector(Vec<Matcher>),
}

fn not_plain() -> Error {
    Error::Invalid(
        "loadcast answers only plain selectors, such as loadcast_expected{host=\"web-1\"}; for any \
         other PromQL, let your Prometheus read these series by remote read from /api/v1/read"
            .to_owned(),
    )
}

/// A comment could hide a quote from this count, so it is not allowed.
fn is_shallow(query: &str) -> bool {
    let (mut unquoted, mut open_quote) = (0, None);
    let mut letters = query.chars();
    while let Some(letter) = letters.next() {
        match (open_quote, letter) {
            (None, '#') => return false,
            (None, '"' | '\'' | '`') => open_quote = Some(letter),
            (None, _) => unquoted += usize::from(!letter.is_whitespace()),
            (Some('"' | '\''), '\\') => drop(letters.next()),
            (Some(quote), _) if quote == letter => open_quote = None,
            (Some(_), _) => {}
        }
    }
    unquoted <= MAX_UNQUOTED_CHARS
}

fn read(expression: Expr) -> Result<Expression> {
    match expression {
        Expr::Paren(inner) => read(*inner.expr),
        Expr::NumberLiteral(number) => Ok(Expression::Number(number.val)),
        Expr::Binary(sum) if sum.op.id() == T_ADD => match (read(*sum.lhs)?, read(*sum.rhs)?) {
            (Expression::Number(a), Expression::Number(b)) => Ok(Expression::Number(a + b)),
            _ => Err(not_plain()),
        },
        Expr::VectorSelector(selector)
            if selector.offset.is_none()
                && selector.at.is_none()
                && selector.matchers.or_matchers.is_empty() =>
        {
            let name = selector.name.map(|value| Matcher {
                label: NAME_LABEL.to_owned(),
                value,
                is_regex: false,
                is_negated: false,
            });
            let labels = selector.matchers.matchers.into_iter().map(|own| Matcher {
                is_regex: matches!(own.op, MatchOp::Re(_) | MatchOp::NotRe(_)),
                is_negated: matches!(own.op, MatchOp::NotEqual | MatchOp::NotRe(_)),
                label: own.name,
                value: own.value,
            });
            Ok(Expression::Selector(
                name.into_iter().chain(labels).collect(),
            ))
        }
        _ => Err(not_plain()),
    }
}

pub fn parse(query: &str) -> Result<Expression> {
    if query.len() > MAX_QUERY_BYTES || !is_shallow(query) {
        return Err(not_plain());
    }
    let parsed = parser::parse(query);
    read(parsed.map_err(|cause| Error::Invalid(format!("cannot parse the query: {cause:.300}")))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_are_read_as_prometheus_reads_them() {
        let Ok(Expression::Selector(matchers)) = parse(r#"m{host=~"a\\.b",metric!="q\"x"}"#) else {
            panic!("it is a selector");
        };
        let values: Vec<&str> = matchers.iter().map(|own| own.value.as_str()).collect();
        assert_eq!(values, ["m", r"a\.b", "q\"x"]);
    }

    #[test]
    fn anything_but_a_selector_points_to_remote_read() {
        let deep = "(".repeat(7000) + "1" + &")".repeat(7000);
        for query in [
            "rate(m[5m])",
            "m offset 1h",
            "m[5m]",
            "m+1",
            &deep,
            &format!("#\"\n{deep}"),
        ] {
            assert!(parse(query).is_err_and(|error| error.to_string().contains("remote read")));
        }
    }
}
