mod backup;
mod copy;
mod pruning;
mod replicas;
mod startup;
mod tls;
mod urls;
