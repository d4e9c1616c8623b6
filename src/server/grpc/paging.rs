//! Page sizes and page tokens.

use base64::{Engine as _, prelude::BASE64_URL_SAFE_NO_PAD};

use crate::engine::{self, Error, Page, Paging, Place};

const DEFAULT_PAGE_SIZE: usize = 100;
const MAX_PAGE_SIZE: usize = 1000;

pub fn page_size(asked: u32) -> usize {
    match asked {
        0 => DEFAULT_PAGE_SIZE,
        asked => MAX_PAGE_SIZE.min(asked as usize),
    }
}

pub fn paging(size: u32, token: &str) -> engine::Result<Paging> {
    let bytes = BASE64_URL_SAFE_NO_PAD.decode(token).unwrap_or_default();
    let after: Option<Place> = postcard::from_bytes(&bytes).ok();
    if after.is_none() && !token.is_empty() {
        return Err(Error::Invalid(
            "page_token is not one that this call gave; leave it empty to start over".to_owned(),
        ));
    }
    Ok(Paging {
        after,
        size: page_size(size),
    })
}

pub fn next_token<T>(page: &Page<T>) -> String {
    let bytes = page
        .continues_after()
        .and_then(|place| postcard::to_stdvec(place).ok());
    BASE64_URL_SAFE_NO_PAD.encode(bytes.unwrap_or_default())
}
