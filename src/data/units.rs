//! Units as the headers of logs spell them.

use super::time::{DAY, HOUR};
use crate::model::Model;

/// Each with its spellings in lower case, and its seconds.
const TIME_UNITS: [(&str, &str, f64); 9] = [
    ("ns", "ns nsec nanoseconds", 1e-9),
    ("us", "us µs μs usec microseconds micros", 1e-6),
    ("ms", "ms msec millisecond milliseconds millis", 1e-3),
    ("s", "s sec secs second seconds sek sekunden", 1.0),
    ("min", "min mins minute minutes minuten", 60.0),
    ("h", "h hr hrs hour hours std stunde stunden heures", HOUR),
    ("day", "d day days tag tage jours", DAY),
    ("week", "week weeks wk", 7.0 * DAY),
    ("year", "year years yr", 365.25 * DAY),
];

/// Names that are often written in another case or in full, with their spellings in lower case.
const RESPELLINGS: [(&str, &str); 14] = [
    ("EUR", "eur euro euros"),
    ("USD", "usd"),
    ("GBP", "gbp"),
    ("W", "w watt watts"),
    ("kW", "kw"),
    ("MW", "mw"),
    ("Wh", "wh"),
    ("kWh", "kwh"),
    ("MWh", "mwh"),
    ("L", "liter liters litre litres"),
    ("m^2", "m2"),
    ("m^3", "m3"),
    ("degC", "degc ºc celsius"),
    ("degF", "degf ºf fahrenheit"),
];

fn has_word(list: &str, word: &str) -> bool {
    list.split(' ').any(|it| it == word.to_lowercase())
}

/// The unit of time that a word stands for, and its seconds.
pub fn time_unit(word: &str) -> Option<(&'static str, f64)> {
    TIME_UNITS.iter().find(|it| has_word(it.1, word)).map(|it| (it.0, it.2))
}

/// The unit as a model would write it, if it is one. `like` is a unit whose currency a cent is of.
pub fn spelling(model: &Model, unit: &str, like: &str) -> Option<String> {
    let currency = ["USD", "$", "CAD"].into_iter().find(|it| like.contains(it)).unwrap_or("EUR");
    let respell = |word: &str| match word {
        _ if has_word("ct cent cents ¢", word) => format!("%*{currency}"),
        _ if word.is_empty() || model.knows_unit(word) => word.into(),
        _ => (RESPELLINGS.iter().find(|it| has_word(it.1, word)).map(|it| it.0))
            .or(time_unit(word).map(|it| it.0))
            .unwrap_or(word)
            .into(),
    };
    let unit = unit.replace("deg ", "deg").replace("° ", "°");
    let words = unit
        .split('/')
        .map(|side| Vec::from_iter(side.split('*').map(|it| respell(it.trim()))).join("*"));
    Some(Vec::from_iter(words).join("/")).filter(|it| model.knows_unit(it))
}
