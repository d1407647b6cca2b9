//! Numbers as people read them.

/// At most seven significant digits.
pub fn short(value: f64) -> String {
    significant(value, 7)
}

/// At most `digits` significant digits, with an exponent only for very large or small values.
pub fn significant(value: f64, digits: usize) -> String {
    exact(format!("{value:.*e}", digits.saturating_sub(1)).parse().unwrap_or(value))
}

/// The shortest text that reads back as the same number.
pub fn exact(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e9 => format!("{value}"),
        _ => format!("{value:e}"),
    }
}

/// A share as a percentage with two significant digits, or more before the point.
pub fn percent(share: f64) -> String {
    let value = 100.0 * share;
    format!("{}%", if value.abs() >= 10.0 { exact(value.round()) } else { significant(value, 2) })
}

/// "1 start", "2 starts".
pub fn count(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {}", if count == 1 { one } else { many })
}
