// Package redisstore keeps a token cache in Redis, so that every instance of a
// service can serve every user. It takes any go-redis client: of one server, of
// Sentinel or of a Cluster.
//
// Each record is one string with an expiry, under "entra:" and an opaque key.
//
// Reads go to the primary, even if the client would route them to replicas: a
// replica that lags would show a user as signed in after a sign-out. So do not
// pass a client that talks to replicas only.
//
// # Permissions
//
// A restricted Redis user needs this ACL, with your own prefix if you set one:
//
//	~entra:* +eval +evalsha +get +set +del +pexpire +info
//
// PEXPIRE and INFO are used only when Redis is full. A Cluster needs two more
// rules, to find a key's node and to follow a key while its slot moves:
//
//	+cluster|slots +asking
//
// go-redis tries CLUSTER SHARDS first, and falls back on CLUSTER SLOTS. Allow
// cluster|shards too if you want that denial out of Redis's ACL LOG.
//
// Some options of go-redis send commands of their own, such as SELECT for DB.
//
// # Memory
//
// Set maxmemory-policy to noeviction. Azure's Redis defaults to volatile-lru,
// which may evict any record, as all of them have an expiry. A user whose record
// is evicted may have to sign in again, and an evicted sign-out can be undone by
// an instance that has not seen it.
//
// A full Redis refuses new sign-ins, with an error that says it is full, but it
// still stores sign-outs. It takes any Swap that deletes a value or does not
// make it longer. It also takes values of up to 256 bytes, which is enough for a
// sign-out, until it is over maxmemory by 1 MiB or 1%, whichever is more.
//
// # Replication
//
// Redis replicates asynchronously, so a failover can lose the last writes, and a
// restart without persistence loses all of them. A user whose record is lost may
// have to sign in again.
//
// Do not write to several regions of Azure's active geo-replication, or of any
// other active-active Redis. Each region accepts writes by itself and merges
// them later, so a Swap is not atomic: two can succeed from one value, and a
// refresh in one region can overwrite a sign-out in another. Point every
// instance at the same region.
package redisstore
