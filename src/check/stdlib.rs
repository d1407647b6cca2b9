//! The standard library: modules written in .hyb and embedded in the binary.

macro_rules! modules {
    ($($name:literal),*) => {
        &[$(($name, include_str!(concat!("../../stdlib/", $name, ".hyb")))),*]
    };
}

/// Each module's name and text.
pub const MODULES: &[(&str, &str)] =
    modules!["constants", "costs", "electrical", "fluid", "mechanical", "signals", "thermal"];

/// The module that defines a name, for a hint.
pub fn module_defining(name: &str) -> Option<&'static str> {
    let defines = |line: &str| {
        let rest = line.strip_prefix("fn ").or_else(|| line.strip_prefix("let "));
        rest.and_then(|rest| rest.split(['(', ' ']).next()) == Some(name)
    };
    MODULES.iter().find(|(_, text)| text.lines().any(defines)).map(|&(module, _)| module)
}
