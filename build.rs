//! Compiles the wire contract, with no need for `protoc`.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    println!("cargo::rerun-if-changed=proto");
    #[cfg(feature = "daemon")]
    {
        let files = ["timereach/v1/event.proto", "timereach/v1/reachability.proto"];
        let descriptors = protox::compile(files, ["proto"])?;
        let out = std::path::PathBuf::from(std::env::var("OUT_DIR")?);
        std::fs::write(out.join("descriptors.bin"), prost::Message::encode_to_vec(&descriptors))?;
        let mut messages = tonic_prost_build::Config::new();
        messages.enable_type_names();
        tonic_prost_build::configure()
            .btree_map(".")
            .codec_path("crate::service::Codec")
            .compile_fds_with_config(descriptors, messages)?;
    }
    Ok(())
}
