pub(crate) static COUNTS: [std::sync::atomic::AtomicUsize; 16] = [const { std::sync::atomic::AtomicUsize::new(0) }; 16];
macro_rules! tune {
    ($name:ident, $default:expr) => {{
        static VALUE: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| std::env::var(concat!("T_", stringify!($name))).map_or($default, |text| text.parse().unwrap()));
        *VALUE
    }};
}
macro_rules! count {
    ($index:expr, $by:expr) => {{
        let c = &$crate::optimize::tuning::COUNTS[$index];
        c.store(c.load(std::sync::atomic::Ordering::Relaxed) + $by, std::sync::atomic::Ordering::Relaxed);
    }};
}
macro_rules! trace {
    ($($t:tt)*) => { if tune!(TRACE, 0.0) > 0.0 { eprintln!($($t)*); } };
}
/// Work counters.
pub fn counts() -> [usize; 16] {
    std::array::from_fn(|index| COUNTS[index].swap(0, std::sync::atomic::Ordering::Relaxed))
}
