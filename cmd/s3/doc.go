// Command strew-s3 serves a strew cluster to S3 clients. Its code is in
// internal/app/s3.
package main
