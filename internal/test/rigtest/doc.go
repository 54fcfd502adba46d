// Package rigtest gives a test a cluster of real nodes in virtual time, so that
// its timeouts cost nothing and a loaded machine cannot make it fail.
//
//	rigtest.Run(t, rigtest.Nodes(7), func(t *testing.T, c *rigtest.Cluster) {
//		bucket := c.Bucket()
//		c.Kill("node1", "node2")
//		...
//	})
//
// Virtual time passes only while every goroutine waits on a channel or a timer.
// One that waits for a sync.Mutex whose holder sleeps stops the test for good.
package rigtest
