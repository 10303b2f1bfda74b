"""`merge` on a Dask frame. Without a pool, series are independent, so they are sharded by key."""
