"""What keeps a cold run of the tests short."""

import subprocess

from rig.stack import ROOT


def crates(edges: str) -> set[str]:
    """Each crate with its features, once for each way in which it is compiled."""
    command = ["cargo", "tree", "--locked", "--workspace", "--prefix=none", "--format={p} {f}", f"--edges={edges}"]
    lines = subprocess.run(command, cwd=ROOT, text=True, capture_output=True, check=True).stdout.splitlines()
    return {line.removesuffix(" (*)").strip() for line in lines if line}


def test_the_rust_tests_compile_no_dependency_a_second_time() -> None:
    built = crates("normal,build")
    names = {tuple(crate.split()[:2]) for crate in built}
    assert any(name == "r2r" for name, _ in names)
    again = {crate for crate in crates("normal,build,dev") - built if tuple(crate.split()[:2]) in names}
    assert not again, "turn these features on in crates/ros/Cargo.toml"
