use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const STAMP: f64 = 1_700_000_000.25;

fn layout(time: Field<'static>) -> Vec<Field<'static>> {
    let axes = [("x", 0), ("y", 4), ("z", 8)].map(|(name, offset)| Field { name, offset, datatype: 7 });
    axes.into_iter().chain([time]).collect()
}

/// Three points with these times, and between them a NaN point and a zero point whose time is zero.
fn decode(stamp: f64, time: Field<'static>, times: [f64; 3], is_bigendian: bool) -> (Vec<f32>, Timing) {
    let mut data = Vec::new();
    for (x, value) in [(1.0, times[0]), (f32::NAN, 0.0), (2.0, times[1]), (0.0, 0.0), (3.0, times[2])] {
        let mut point = [0; 32];
        let mut put = |offset: usize, bytes: &[u8]| {
            point[offset..][..bytes.len()].copy_from_slice(bytes);
            point[offset..][..if is_bigendian { bytes.len() } else { 0 }].reverse();
        };
        put(0, &x.to_le_bytes());
        match time.datatype {
            6 => put(time.offset as usize, &(value as u32).to_le_bytes()),
            7 => put(time.offset as usize, &(value as f32).to_le_bytes()),
            _ => put(time.offset as usize, &value.to_le_bytes()),
        }
        data.extend(point);
        data.extend([0xff; 3]);
    }
    let fields = layout(time);
    let cloud = Cloud { stamp, height: 5, width: 1, fields, is_bigendian, point_step: 32, row_step: 35, data: &data };
    let (scan, timing) = cloud.to_scan(Isometry3::identity()).unwrap();
    assert_eq!(scan.points.iter().map(|point| point.position.x).collect::<Vec<_>>(), [1.0, 2.0, 3.0]);
    (scan.points.iter().map(|point| point.time).collect(), timing)
}

#[test]
fn the_times_of_each_driver_are_understood() {
    let (after, before) = ([0.0, 0.05, 0.1], [-0.099, -0.05, 0.001]);
    let drivers = [
        ("Velodyne", STAMP, ("time", 18, 7), before, before, Timing::Relative),
        ("Ouster", STAMP, ("t", 20, 6), after.map(|t| t * 1e9), after, Timing::Relative),
        ("Livox", STAMP, ("timestamp", 18, 8), after.map(|t| (STAMP + t) * 1e9), after, Timing::Absolute),
        ("Hesai", STAMP, ("timestamp", 18, 8), after.map(|t| STAMP + t), after, Timing::Absolute),
        ("Autoware", STAMP, ("time_stamp", 28, 6), after.map(|t| t * 1e9), after, Timing::Relative),
        ("milliseconds", STAMP, ("time", 12, 7), after.map(|t| t * 1e3), after, Timing::Relative),
        ("unsynchronised", STAMP, ("timestamp", 18, 8), after.map(|t| 512.0 + t), after, Timing::OwnClock),
        ("early, absolute", 0.3, ("timestamp", 18, 8), after.map(|t| 0.3 + t), after, Timing::Absolute),
        ("early, relative", 0.1, ("time", 12, 7), after, after, Timing::Relative),
        ("RoboSense", STAMP, ("intensity", 12, 7), after, [0.0; 3], Timing::Missing),
        ("unfilled", STAMP, ("t", 20, 6), [0.0; 3], [0.0; 3], Timing::Missing),
        ("NaN", STAMP, ("time", 12, 7), [0.0, f64::NAN, 0.1], [0.0; 3], Timing::Missing),
    ];
    for (driver, stamp, (name, offset, datatype), sent, wanted, timing) in drivers {
        for is_bigendian in [false, true] {
            let got = decode(stamp, Field { name, offset, datatype }, sent, is_bigendian);
            assert_eq!(got.1, timing, "{driver}");
            assert!(got.0.iter().zip(wanted).all(|(got, wanted)| (f64::from(*got) - wanted).abs() < 1e-6), "{driver}");
        }
    }
}

#[test]
fn a_header_that_lies_is_refused_with_the_cause() {
    let fields = layout(Field { name: "t", offset: 12, datatype: 6 });
    let good = Cloud { height: 1, width: 2, fields, point_step: 16, data: &[1; 32], ..Cloud::default() };
    let refusal = |cloud: Cloud| cloud.to_scan(Isometry3::identity()).unwrap_err().to_string();
    assert!(good.to_scan(Isometry3::identity()).is_ok());
    assert!(refusal(Cloud { width: 3, ..good.clone() }).contains("do not fit"));
    assert!(refusal(Cloud { width: u32::MAX, height: u32::MAX, ..good.clone() }).contains("limit"));
    assert!(refusal(Cloud { point_step: 10, ..good.clone() }).contains("`z`"));
    assert!(refusal(Cloud { stamp: f64::NAN, ..good }).contains("stamp"));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn any_layout_gives_finite_points_or_an_error(
        (height, width, point_step, row_step) in (0..4u32, 0..6u32, 0..24u32, 0..150u32),
        places in prop::array::uniform4((0..14u32, 0..12u8)),
        is_bigendian: bool,
        data in prop::collection::vec(any::<u8>(), 0..400),
    ) {
        let names = ["x", "y", "z", "time"].into_iter().zip(places);
        let fields = names.map(|(name, (offset, datatype))| Field { name, offset, datatype }).collect();
        let cloud = Cloud { stamp: STAMP, height, width, fields, is_bigendian, point_step, row_step, data: &data };
        if let Ok((scan, _)) = cloud.to_scan(Isometry3::identity()) {
            prop_assert!(scan.points.len() <= (width * height) as usize);
            prop_assert!(scan.points.iter().all(|point| point.position.norm().is_normal() && point.time.abs() <= 1.0));
        }
    }
}
