package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/strew/strew/client"
	"github.com/strew/strew/plan"
)

// To run this, start a cluster with `strew local up`, and set STREW_CONFIG to the
// config file that it names.
func Example() {
	ctx := context.Background()
	c, err := client.Open(ctx, os.Getenv("STREW_CONFIG"))
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	bucket := c.Bucket(client.DefaultBucket)

	if _, err := bucket.Store(ctx, "notes/hello.txt", strings.NewReader("hello, world\n"), client.StoreOptions{}); err != nil {
		log.Fatal(err)
	}
	if _, err := bucket.Get(ctx, "notes/hello.txt", os.Stdout, client.GetOptions{}); err != nil {
		log.Fatal(err)
	}
	for object, err := range bucket.List(ctx, "notes/") {
		if err != nil {
			log.Fatal(err)
		}
		fmt.Println(object.Name, "has", object.Size, "bytes")
	}
	if err := bucket.Remove(ctx, "notes/hello.txt", client.RemoveOptions{}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// hello, world
	// notes/hello.txt has 13 bytes
}

// Of two writers who have seen the same version, only one can replace it.
func ExampleBucket_Store_conditional() {
	ctx := context.Background()
	c, err := client.Open(ctx, os.Getenv("STREW_CONFIG"))
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	bucket := c.Bucket(client.DefaultBucket)

	seen, err := bucket.Store(ctx, "leader", strings.NewReader("nobody"), client.StoreOptions{})
	if err != nil {
		log.Fatal(err)
	}
	for _, writer := range []string{"ann", "bob"} {
		switch _, err := bucket.Store(ctx, "leader", strings.NewReader(writer), client.StoreOptions{IfVersion: seen.Version}); {
		case err == nil:
			fmt.Println(writer, "leads")
		case errors.Is(err, client.ErrCondition):
			fmt.Println(writer, "came too late")
		default:
			log.Fatal(err)
		}
	}
	// Output:
	// ann leads
	// bob came too late
}

func ExampleClient_CreateBucket() {
	ctx := context.Background()
	c, err := client.Open(ctx, os.Getenv("STREW_CONFIG"))
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()

	bucket, err := c.CreateBucket(ctx, "secrets", plan.Goal{Scheme: plan.Share, Threshold: 2, N: 3})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("it takes %d of %d nodes to learn anything of a value\n", bucket.Plan.Threshold, bucket.Plan.N)
	if err := c.RemoveBucket(ctx, bucket.Name); err != nil {
		log.Fatal(err)
	}
	// Output: it takes 2 of 3 nodes to learn anything of a value
}
