// Package model is a cluster without I/O. It places objects with the real
// placement code, and answers for an operation by gathering what the live nodes
// hold: replicas, pieces and the points of their subshares. It never uses the
// planner's formulas, so it can contradict them.
//
// [Cluster.Live] lets years pass, with failures that the formulas leave out.
package model
