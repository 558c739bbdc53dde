"""What the trees and forests do in `fit` and `predict`."""
