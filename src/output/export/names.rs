//! Users' names and text, made safe for generated code.

use rustc_hash::FxHashSet;

const GREEK: &str = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi \
    omicron pi rho sigma sigma tau upsilon phi chi psi omega";

/// The keywords of C and C++, and the plain macros of common headers and compilers.
pub const C_RESERVED: &str = "alignas alignof and and_eq asm auto bitand bitor bool break case \
    catch char class compl complex concept const const_cast consteval constexpr constinit continue \
    decltype default delete do double dynamic_cast else enum errno explicit export extern false \
    float for friend goto i386 if imaginary inline int linux long math_errhandling mutable \
    namespace new noexcept noreturn not not_eq nullptr operator or or_eq private protected public \
    register reinterpret_cast requires restrict return short signed sizeof static static_assert \
    static_cast stderr stdin stdout struct switch template this thread_local throw true try \
    typedef typeid typename typeof typeof_unqual union unix unsigned using virtual void volatile \
    wchar_t while xor xor_eq BUFSIZ DOMAIN EDOM EOF ERANGE HUGE I INFINITY MAXFLOAT NAN NULL \
    OVERFLOW PLOSS SING TLOSS UNDERFLOW";

/// Families of macros in `math.h`.
const MACRO_PREFIXES: [&str; 4] = ["M_", "FP_", "HUGE_", "MATH_"];

pub const PYTHON_RESERVED: &str = "False None True and as assert async await break class continue \
    def del elif else except finally for from global if import in is lambda nonlocal not or pass \
    raise return try while with yield np float";

/// Hands out distinct ASCII identifiers.
pub struct Names {
    taken: FxHashSet<String>,
}

impl Names {
    /// Each list is separated by spaces.
    pub fn avoiding(lists: &[&str]) -> Names {
        let words = lists.iter().flat_map(|list| list.split_whitespace());
        Names { taken: words.map(String::from).collect() }
    }

    /// Names that need no change keep it, whatever their place in the list.
    pub fn assign(&mut self, wanted: &[&str]) -> Vec<String> {
        let is_kept: Vec<bool> = (wanted.iter())
            .map(|&name| identifier(name) == name && self.taken.insert(name.into()))
            .collect();
        let assign = |(&name, is_kept): (&&str, bool)| {
            let mut safe = identifier(name);
            while !is_kept && !self.taken.insert(safe.clone()) {
                safe.push('_');
            }
            safe
        };
        wanted.iter().zip(is_kept).map(assign).collect()
    }
}

/// Starts with a letter, so that it never meets a temporary or a name that C keeps for itself.
fn identifier(name: &str) -> String {
    let plain = |c: char| if c.is_ascii_alphanumeric() { c } else { '_' };
    let safe: String = ascii(name).chars().filter(|&c| c != ')').map(plain).collect();
    let is_usable = safe.starts_with(|c: char| c.is_ascii_alphabetic())
        && !MACRO_PREFIXES.iter().any(|prefix| safe.starts_with(prefix));
    if is_usable { safe } else { format!("v_{safe}") }
}

/// Printable ASCII: Greek letters by name, and any other character by its number.
fn ascii(text: &str) -> String {
    let greek = |c: char, first: char| GREEK.split_whitespace().nth(c as usize - first as usize);
    let spell = |c: char| match c {
        ' '..='~' => c.into(),
        'α'..='ω' => greek(c, 'α').unwrap_or_default().into(),
        'Α'..='Ω' => {
            let (initial, rest) = greek(c, 'Α').unwrap_or_default().split_at(1);
            initial.to_uppercase() + rest
        }
        '°' => "deg".into(),
        '\u{b5}' => "mu".into(),
        _ if c.is_whitespace() => " ".into(),
        _ => format!("u{:04x}", c as u32),
    };
    text.chars().map(spell).collect::<Vec<String>>().concat()
}

/// Text that cannot leave a comment of C or Python: no line break, delimiter or trigraph.
pub fn comment(text: &str) -> String {
    let mut safe = String::new();
    for c in ascii(text).chars() {
        if matches!(
            (safe.chars().last(), c),
            (Some('*'), '/') | (Some('/'), '*') | (Some('?'), '?')
        ) {
            safe.push(' ');
        }
        safe.push(c);
    }
    // A backslash at the end would join the next line to this one.
    if safe.trim_end().ends_with('\\') { safe + " ." } else { safe.trim_end().into() }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_distinct_and_plain_ones_stay() {
        let names =
            Names::avoiding(&[C_RESERVED]).assign(&["θ", "theta", "int", "2x", "M_PI", "温"]);
        assert_eq!(names, ["theta_", "theta", "int_", "v_2x", "v_M_PI", "u6e29"]);
    }

    #[test]
    fn no_text_leaves_a_comment() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let pick = |_| rng.choice(['*', '/', '?', '\\', '\n', '\r', 'a', 'Ω', ' ']).unwrap();
            let safe = comment(&(0..8).map(pick).collect::<String>());
            assert!(["*/", "/*", "??", "\n", "\r"].iter().all(|bad| !safe.contains(bad)), "{safe}");
            assert!(safe.is_ascii() && !safe.ends_with('\\'), "{safe}");
        }
    }
}
