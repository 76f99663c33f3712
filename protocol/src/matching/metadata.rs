//! Reads a value of dynamic metadata, which Envoy hands over with no word of its type.
//!
//! Text comes as it is, a boolean as one byte, and a number as the bytes of an `f64`. A list comes
//! as a header map does, with its items for names. No sensible text looks like any of the others.

/// The items of a list, each as a config would spell it. `None` if the value is no list.
pub fn items(bytes: &[u8]) -> Option<Vec<Vec<u8>>> {
    Some(list(bytes)?.into_iter().map(|it| text(it.into())).collect())
}

/// A single value, as a config would spell it.
pub fn text(bytes: Vec<u8>) -> Vec<u8> {
    let is_text = || str::from_utf8(&bytes).is_ok_and(|text| !text.contains(char::is_control));
    match (
        &*bytes,
        <[u8; 8]>::try_from(&*bytes).map(f64::from_le_bytes),
    ) {
        ([0], _) => "false".into(),
        ([1], _) => "true".into(),
        (_, Err(_)) => bytes,
        _ if is_text() => bytes,
        // An integer is spelled in a tenth of the time.
        (_, Ok(number)) if f64::from(number as i32) == number => (number as i32).to_string().into(),
        (_, Ok(number)) => number.to_string().into(),
    }
}

/// A count, the lengths of each name and value, and then each of those with a NUL after it. A
/// mapping has values, and is no list.
fn list(bytes: &[u8]) -> Option<Vec<&[u8]>> {
    let (count, rest) = bytes.split_first_chunk()?;
    let size = (u32::from_le_bytes(*count) as usize).checked_mul(8)?;
    let (lengths, mut rest) = rest.split_at_checked(size)?;
    let mut items = Vec::new();
    for &[name, value] in lengths.as_chunks().0.as_chunks().0 {
        let (item, after) = rest.split_at_checked(u32::from_le_bytes(name) as usize)?;
        rest = after.strip_prefix(&[0, 0]).filter(|_| value == [0; 4])?;
        items.push(item);
    }
    rest.is_empty().then_some(items)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn eight_bytes_are_a_number_unless_they_read_as_text() {
        assert_eq!(text(2.5f64.to_le_bytes().into()), b"2.5");
        for written in ["00000012", "business", "größer"] {
            assert_eq!(text(written.into()), written.as_bytes());
        }
    }

    #[test]
    fn a_list_has_items_of_any_type_and_a_mapping_is_no_list() {
        let list = b"\x02\0\0\0\x04\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0gold\0\0\x01\0\0";
        assert_eq!(items(list), Some(vec!["gold".into(), "true".into()]));
        assert_eq!(items(&[0; 4]), Some(Vec::new()));
        assert_eq!(items(b"\x01\0\0\0\x04\0\0\0\x01\0\0\0gold\0\x01\0"), None);
    }
}
