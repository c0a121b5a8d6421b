// Package filestore keeps a token cache in a folder, so that sign-ins outlast a
// run and are shared by the processes of one machine. A desktop or command-line
// program calls [Desktop]. A service passes [New] to tokencache.New with keys of
// its own. For several machines use redisstore: the locks of network file
// systems are not to be relied on.
//
// # Privacy
//
// Files have mode 0600, in folders of mode 0700. Windows ignores modes and lets
// them inherit the folder's access list, so there choose one in the user's
// profile, as Desktop does.
//
// # Faults
//
// A write goes to a temporary file, is synced and is then renamed, so a crash
// leaves the old record or the new one. A lock ends with its process. A damaged
// file counts as absent, and the next write replaces it.
//
// # Sweeping
//
// About once an hour, a sweep removes expired and damaged records. It also
// removes the temporary files of dead writers. [New] looks at up to 500 records.
// [Store.Swap] starts a goroutine for the rest, and does not wait for it. That
// goroutine ends by itself, and the program may exit sooner: the next sweep, in
// any process, goes on from where it stopped.
//
// # Format
//
// A record's name is the SHA-256 of its key in hex. It is in one of 64 folders,
// "tokens-00" to "tokens-3f", chosen by the low six bits of the hash's first
// byte. Writers hold an exclusive lock on that folder's file "lock". A record
// is, with big-endian numbers:
//
//	7 bytes  "entrafs"
//	1 byte   the version, 1
//	8 bytes  the expiry, in milliseconds since 1970
//	         the value
//	4 bytes  the CRC-32 (IEEE) of all before it
//
// Later versions will keep this frame. Until it expires, a record of a later
// version is an error to read and is never overwritten.
//
// An unfinished sweep leaves an empty file in the folder, named "swept-" and the
// last record that it looked at. Deleting that file only repeats some work.
package filestore
