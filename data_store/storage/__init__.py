"""The store on disk: a manifest, and the immutable Parquet files that it names."""
