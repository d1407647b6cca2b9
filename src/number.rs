//! Numbers as people read them.

/// At most seven significant digits.
pub fn short(value: f64) -> String {
    significant(value, 7)
}

/// At most `digits` significant digits, with an exponent only for very large or small values.
pub fn significant(value: f64, digits: usize) -> String {
    exact(format!("{value:.*e}", digits.saturating_sub(1)).parse().unwrap_or(value))
}

/// A number that is not negative, cut to so many significant digits.
pub fn rounded_down(value: f64, digits: usize) -> f64 {
    // All digits but the last two, which rounding may have taken from a round number.
    let text = format!("{value:.14e}");
    let Some((mantissa, exponent)) = text.split_once('e') else { return value };
    format!("{}e{exponent}", &mantissa[..=digits]).parse().unwrap_or(value)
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

/// The size of a share as a percentage, unless it is over ten. A base that is so small beside the
/// amount, as a cost near zero is, makes the share meaningless.
pub fn modest_percent(share: f64) -> Option<String> {
    (share.abs() < 10.0).then(|| percent(share.abs()))
}

/// "1 start", "2 starts".
pub fn count(count: impl TryInto<u64>, one: &str, many: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {}", if count == 1 { one } else { many })
}
