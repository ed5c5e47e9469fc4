//! `ddnav map`.

use std::path::PathBuf;

use ddnav_map::Grid;
use serde_json::json;

use crate::common::{Error, Output, load_map};

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// A map's size and placement, and how many of its cells are occupied, free and unknown
    Info {
        /// A map in map_server format
        #[arg(value_name = "M.yaml")]
        map: PathBuf,
    },
}

pub(crate) fn run(Command::Info { map }: &Command, output: Output) -> Result<(), Error> {
    let grid = load_map(map)?;
    let count = |value: i8| grid.cells().iter().filter(|&&cell| cell == value).count();
    let (occupied, free, unknown) = (count(Grid::OCCUPIED), count(Grid::FREE), count(Grid::UNKNOWN));
    let between = grid.cells().len() - occupied - free - unknown;
    let (width, height, resolution, origin) = (grid.width(), grid.height(), grid.resolution(), grid.origin());
    output.result(
        &json!({
            "width": width, "height": height, "resolution": resolution, "origin": [origin.x, origin.y, origin.yaw],
            "occupied": occupied, "free": free, "unknown": unknown, "between": between,
        }),
        format!(
            "width: {width}\nheight: {height}\nresolution: {resolution}\norigin: [{}, {}, {}]\n\
             occupied: {occupied}\nfree: {free}\nunknown: {unknown}\nbetween: {between}",
            origin.x, origin.y, origin.yaw
        ),
    );
    Ok(())
}
