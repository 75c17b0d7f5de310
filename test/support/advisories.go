// Writes a database for trivy. Each argument after the file is a bucket, a package and an advisory, with commas between.
// Every advisory is fixed only in a version that nobody has.
package main

import (
	"os"
	"strings"

	bolt "go.etcd.io/bbolt"
)

func must[Value any](value Value, failure error) Value {
	if failure != nil {
		panic(failure)
	}
	return value
}

func main() {
	database := must(bolt.Open(os.Args[1], 0o644, nil))
	defer database.Close()
	must(0, database.Update(func(change *bolt.Tx) error {
		for _, argument := range os.Args[2:] {
			words := strings.Split(argument, ",")
			source := must(change.CreateBucketIfNotExists([]byte(words[0])))
			advisories := must(source.CreateBucketIfNotExists([]byte(words[1])))
			fixed := `{"FixedVersion": "9:999", "VulnerableVersions": ["<999"]}`
			must(0, advisories.Put([]byte(words[2]), []byte(fixed)))
			details := must(change.CreateBucketIfNotExists([]byte("vulnerability")))
			must(0, details.Put([]byte(words[2]), []byte(`{"Severity": "HIGH"}`)))
		}
		return nil
	}))
}
