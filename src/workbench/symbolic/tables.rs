//! The team's lists and tables, as terms.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use cedar_policy::EntityUid;
use cedar_policy_symcc::{
    arc_ord::ArcOrd,
    op::{Op, Uuf},
    term::{Term, TermPrim},
    term_factory as f,
    term_type::TermType,
};

use super::{Unknown, terms::record};
use crate::{
    domain::Digest,
    policy::{
        Catalog, Sources,
        cedar::{Uid, symbolic::attribute_terms},
    },
};

/// A column with more different values is not written out for the solver.
const MAX_DISTINCT_VALUES: usize = 256;

/// What to take of an entity's attributes and ancestors.
pub type Pick<'a> = &'a dyn Fn(&Term, &[Term]) -> Term;

/// Each value of a column, with the set of the ids that have it. `None` if there are too many.
type Column = Option<Vec<(Term, Term)>>;

pub struct Tables {
    /// The attributes and ancestors of each row, by type and id.
    rows: BTreeMap<TermType, BTreeMap<Term, (Term, Vec<Term>)>>,
    columns: RefCell<BTreeMap<String, Rc<Column>>>,
    digest: String,
}

impl Tables {
    pub fn new(catalog: &Catalog, sources: &Sources) -> Result<Self, Unknown> {
        let literal = |uid: Uid| Term::from(EntityUid::from(uid));
        let mut rows = BTreeMap::<TermType, BTreeMap<_, _>>::new();
        for row in catalog.data().rows() {
            let attributes = attribute_terms(row, catalog.schema()).map_err(Unknown::because)?;
            let (id, ancestors) = (literal(row.uid()), row.ancestors().map(literal).collect());
            rows.entry(id.type_of()).or_default().insert(id, (record(attributes), ancestors));
        }
        let texts = sources.entity_texts().into_iter().map(|text| hex::encode(Digest::of(text).0));
        let digest = hex::encode(Digest::of(&texts.collect::<String>()).0);
        Ok(Self { rows, columns: RefCell::default(), digest })
    }

    /// Equal wherever the schema, the plans and the data are.
    pub fn digest(&self) -> &str {
        &self.digest
    }

    /// `pick`, which `column` names, of whichever row `id` turns out to be, else `missing`.
    pub fn look_up(&self, id: &Term, column: &str, pick: Pick<'_>, missing: Term) -> Term {
        let Some(rows) = self.rows.get(&id.type_of()) else { return missing };
        if let Term::Prim(TermPrim::Entity(_)) = id {
            return rows
                .get(id)
                .map_or(missing, |(attributes, ancestors)| pick(attributes, ancestors));
        }
        let group = || {
            let mut ids_by_value = BTreeMap::<Term, Vec<Term>>::new();
            for (id, (attributes, ancestors)) in rows {
                ids_by_value.entry(pick(attributes, ancestors)).or_default().push(id.clone());
                if ids_by_value.len() > MAX_DISTINCT_VALUES {
                    return Rc::new(None);
                }
            }
            let groups = ids_by_value.into_iter();
            Rc::new(Some(
                groups.map(|(value, ids)| (value, f::set_of(ids, id.type_of()))).collect(),
            ))
        };
        let groups =
            self.columns.borrow_mut().entry(column.to_owned()).or_insert_with(group).clone();
        let Some(groups) = &*groups else {
            // Nothing is then known but that equal ids have equal values in equal files.
            let (arg, out) = (id.type_of(), missing.type_of());
            let name = format!("table {} {}", self.digest, hex::encode(Digest::of(column).0));
            let function = ArcOrd::new(Uuf { id: name.into(), arg, out: out.clone() });
            return Term::App {
                op: Op::Uuf(function),
                args: ArcOrd::new(vec![id.clone()]),
                ret_ty: out,
            };
        };
        groups.iter().fold(missing, |other, (value, ids)| {
            f::ite(f::set_member(id.clone(), ids.clone()), value.clone(), other)
        })
    }
}
