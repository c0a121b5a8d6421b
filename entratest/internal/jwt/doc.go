// Package jwt holds the fake's signing keys, signs its tokens and reads those that clients send.
package jwt
