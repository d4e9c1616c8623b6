//! Names in output that people read.

use std::borrow::Cow;

/// Whether a character reorders or breaks the text around it, or is not allowed in XML.
fn is_disruptive(letter: char) -> bool {
    let is_directional = matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let is_noncharacter =
        matches!(letter, '\u{fdd0}'..='\u{fdef}') || u32::from(letter) & 0xfffe == 0xfffe;
    is_directional || is_noncharacter
}

/// Spells such characters out as `\u202e`. In a JSON string that still means the same character.
pub fn defused(text: &str) -> Cow<'_, str> {
    if !text.contains(is_disruptive) {
        return text.into();
    }
    let mut spelt = String::with_capacity(text.len());
    for letter in text.chars() {
        if is_disruptive(letter) {
            spelt.extend(
                letter
                    .encode_utf16(&mut [0; 2])
                    .iter()
                    .map(|unit| format!("\\u{unit:04x}")),
            );
        } else {
            spelt.push(letter);
        }
    }
    spelt.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn disruptive_characters_are_spelt_out_and_json_keeps_its_meaning() {
        assert_eq!(
            defused("zürich\u{202e}שלום\u{fffe}"),
            r"zürich\u202eשלום\ufffe"
        );
        let name = "a\u{2066}\u{1ffff}";
        let json = serde_json::to_string(name).unwrap();
        assert_eq!(
            serde_json::from_str::<String>(&defused(&json)).unwrap(),
            name
        );
    }
}
